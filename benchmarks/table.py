"""The tables of `docs/speed.md`: what a speed benchmark reports, and how the page is updated."""

import dataclasses
import functools
import re
from collections.abc import Iterable
from pathlib import Path

from benchmarks import harness

PAGE = Path(__file__).parents[1] / "docs/speed.md"
HEADER = ("Job", "First call", "Warm call", "Peak", "At ten times the size", "Peer", "Speed-up")


@dataclasses.dataclass(frozen=True)
class Row:
    """A job, its peer's time in seconds, and its cost with ten times as many `grows`.

    `operations` counts the floating-point operations that the job needs.
    """

    job: str
    ours: harness.Measurement
    peer: str = ""
    peer_seconds: float | None = None
    larger: harness.Measurement | None = None
    grows: str = "rows"
    operations: float | None = None

    def cells(self) -> list[str]:
        ours, larger, scaled, peer = self.ours, self.larger, "", ["", ""]
        if larger:
            scaled = f"{larger.warm / ours.warm:.1f}×, {larger.peak_gb:.2f} GB ({self.grows})"
        if self.peer_seconds:
            ratio = self.peer_seconds / ours.warm
            digits = 0 if ratio >= 20 else 1 if ratio >= 1 else 2
            peer = [f"{self.peer}, {duration(self.peer_seconds)}", f"{ratio:.{digits}f}×"]
        own = [duration(ours.first), duration(ours.warm), f"{ours.peak_gb:.2f} GB"]
        return [self.job, *own, scaled, *peer]


@dataclasses.dataclass(frozen=True)
class Extra:
    """A row of one of the page's smaller tables."""

    table: str
    header: tuple[str, ...]
    cells: list[str]


def duration(seconds: float) -> str:
    """Two or three digits, in seconds or milliseconds."""
    value, unit = (seconds, "s") if seconds >= 1 else (1000 * seconds, "ms")
    return f"{value:.{int(value < 10)}f} {unit}"


def by_table(rows: Iterable[Row | Extra]) -> dict[str, list[Extra]]:
    """Every row, under the name of its table."""
    tables: dict[str, list[Extra]] = {}
    for row in rows:
        parts = [row] if isinstance(row, Extra) else [Extra("jobs", HEADER, row.cells())]
        if isinstance(row, Row) and row.operations:
            parts.append(_share(row.job, row.operations, row.ours.warm))
        for part in parts:
            tables.setdefault(part.table, []).append(part)
    return tables


def show(rows: Iterable[Row | Extra]) -> dict[str, list[Extra]]:
    """Print the tables, and return them."""
    tables = by_table(rows)
    for parts in tables.values():
        print(harness.markdown_table(parts[0].header, [p.cells for p in parts]), end="\n\n")
    return tables


def updated(page: str, tables: dict[str, list[Extra]], machine: str) -> str:
    """`page` with these rows in place of those of the same name.

    Rows from another machine are dropped, since the page names only one.
    """
    if _block("machine").search(page)[2].strip() != machine:
        page = _block("machine").sub(
            lambda m: f"{m[1]}{machine}\n{m[3]}", _block().sub(_BARE, page)
        )
    for name, parts in tables.items():
        found = _block(name).search(page)
        old = [line[2:-2].split(" | ") for line in found[2].strip().splitlines()[2:]]
        merged = {cells[0]: cells for cells in [*old, *(part.cells for part in parts)]}
        text = harness.markdown_table(parts[0].header, merged.values())
        page = f"{page[: found.start(2)]}\n{text}\n\n{page[found.end(2) :]}"
    return page


_BARE = r"\1\3"
_matrix_rate = functools.cache(harness.matrix_rate)


def _block(name: str = r"\w+") -> re.Pattern[str]:
    return re.compile(rf"(<!-- begin {name} -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def _share(job: str, operations: float, seconds: float) -> Extra:
    rate, peak = operations / seconds, _matrix_rate()
    cells = [job, f"{operations / 1e9:.2g}", f"{rate / 1e9:.1f}", f"{peak / 1e9:.0f}"]
    header = ("Job", "GFLOP", "GFLOP/s", "A large product's GFLOP/s", "Share")
    return Extra("rates", header, [*cells, f"{rate / peak:.0%}"])
