"""One command's run: its data, its progress and the files that it writes."""

import contextlib
import itertools
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import typer

import tvjax
from tvjax.cli.columns import Columns, split
from tvjax.data import options
from tvjax.errors import InputError

_FIGURES = ("png", "pdf", "svg")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def use_cache() -> None:
    """Turn the compilation cache on, unless `TVJAX_CACHE` is "off" or it cannot be written."""
    if os.environ.get("TVJAX_CACHE") != "off":
        try:
            tvjax.enable_cache()
        except InputError as error:
            typer.echo(f"{error} Going on without a cache.")


@contextlib.contextmanager
def working(text: str) -> Iterator[None]:
    """In a terminal, count the seconds of work that has no steps to count."""
    from tqdm import tqdm

    shown, done = sys.stderr.isatty(), threading.Event()
    with tqdm(
        desc=text, bar_format="{desc}: {elapsed}", delay=2, leave=False, disable=not shown
    ) as bar:

        def tick() -> None:
            while not done.wait(1):
                bar.update()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()


def free_paths(output: Path | None, default: str, suffixes: list[str], force: bool) -> list[Path]:
    """A file for each suffix. Without `output`, the name is numbered until all are free."""
    if output is None:
        stems = (default + (f"_{i}" if i > 1 else "") for i in itertools.count(1))
        choices = ([Path(f"{stem}.{suffix}") for suffix in suffixes] for stem in stems)
        return next(paths for paths in choices if force or not any(map(os.path.lexists, paths)))
    stem = output.with_suffix("") if output.suffix[1:] in suffixes else output
    if output.is_dir() or not stem.parent.is_dir():
        raise InputError(f"--output must name a file in an existing folder; got {output}.")
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in suffixes]
    for path in paths:
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists. Name another with --output, or pass --force.")
    return paths


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    texts = {name: table[name].map(inert) for name in table if table[name].dtype.kind == "O"}
    table.assign(**texts).rename(columns=inert).to_csv(path, index=False)


class Job(Columns):
    """Checks the outputs and reads the data, both before any estimation."""

    def __init__(self, command: str, source: Any, out: Any) -> None:
        self.out, figure = out, options.choice("--figure", out.figure, _FIGURES)
        options.share("--level", out.level)
        options.choice("--bands", out.bands, ("pointwise", "bonferroni", "sup_t", "anderson_rubin"))
        self.paths = free_paths(out.output, f"tvjax_{command}", ["csv", figure, "tvjax"], out.force)
        for name, path in itertools.product(source.files, self.paths):
            if os.path.exists(name) and path.exists() and path.samefile(name):
                raise InputError(f"{path} is one of the data files. Name another with --output.")
        super().__init__(source)
        matplotlib.use("Agg")
        use_cache()

    def dates(self, given: list[str] | None) -> Any:
        """Dates from the command line; row numbers, if the data have no dates."""
        texts = [one for text in given or () for one in split(text)]
        if all(isinstance(table.index, pd.RangeIndex) for table in self.tables.values()):
            return [int(text) if text.isdigit() else text for text in texts] or None
        return texts or None

    def smoothing(self, window: Any) -> dict[str, Any]:
        """The smoothing keywords."""
        bandwidth = window.bandwidth
        with contextlib.suppress(TypeError, ValueError):
            bandwidth = float(bandwidth)
        return vars(window) | {"bandwidth": bandwidth, "at": self.dates(window.at)}

    def report(self, fit: Any, shown: Any = None, at: Any = None) -> None:
        """Print and save `fit`. The table and the figure are of `shown`, by default the same."""
        shown, bands = (
            fit if shown is None else shown,
            {"level": self.out.level, "kind": self.out.bands},
        )
        with working("Bands"):
            table, figure = shown.tidy(**bands), shown.plot(at=at, **bands)
        self.write(fit, table, figure)

    def write(self, fit: Any, table: pd.DataFrame, figure: Any) -> None:
        """Print the summary, and write the three files."""
        typer.echo(fit.summary())
        write_csv(table, self.paths[0])
        figure.savefig(self.paths[1], dpi=150)
        tvjax.save(fit, self.paths[2])
        typer.echo(f"\nWrote {', '.join(map(str, self.paths))}")
