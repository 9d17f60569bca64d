"""Finding a table among titles, header rows and notes."""

import collections
import dataclasses
import re

import numpy as np
import pandas as pd

from tvjax.data.dates import is_date_name, written
from tvjax.errors import InputError, listing
from tvjax.reading.numbers import PLAIN, factorized, is_missing, marks_of, text_of
from tvjax.reading.options import Body, Reading

HEAD_ROWS, _HEAD_CELLS, _LAST_ROWS = 500, 600, 8
_DATED = re.compile(r"[12]\d{3}[-/:QM]\d\d?([-/]\d\d?)?")  # the usual forms, checked quickly
_TOTAL = re.compile(r"(?i)(grand )?(total|sum|average|mean)\b")
_SHOWN = 60  # characters of a skipped line


class NoTable(InputError):
    """There are no rows of numbers at all."""


def kind_of(text: str, reading: Reading) -> str:
    """Trimmed text is "blank", "missing", a "number", a "date" or a "word"."""
    if PLAIN.fullmatch(text):
        return "number"
    if is_missing(text, reading.missing):
        return "missing" if text else "blank"
    return "number" if marks_of(text) else "date" if written(text) else "word"


def head_is_full(rows: list[list[str]], cells: int) -> bool:
    """Whether enough rows have been seen to tell a table's layout."""
    if cells < _HEAD_CELLS or len(rows) <= _LAST_ROWS:
        return len(rows) >= HEAD_ROWS
    latest = (any(map(marks_of, row[1:] or row)) for row in rows[-_LAST_ROWS:])
    return len(rows) >= HEAD_ROWS or all(latest)


@dataclasses.dataclass
class Layout:
    """The row at which the data start, and each column's name and most usual kind.

    `key` is the column that tells a row of data from a note: the dates, or else the first numbers.
    """

    start: int
    names: list[str]
    kinds: list[str]
    key: int

    @staticmethod
    def of(rows: list[list[str]], lines: list[int], reading: Reading) -> "Layout":
        """From the first rows of a file, as trimmed text, and their line numbers."""
        width = max(map(len, rows), default=0)
        lengths, rows = list(map(len, rows)), [row + [""] * (width - len(row)) for row in rows]
        cells = [[kind_of(text, reading) for text in row] for row in rows]
        valued = [row for row in cells if "number" in row]
        valued = [row for row in valued if row.count("blank") < width - 1] or valued
        if not valued:
            raise NoTable("There is no row of numbers.")
        kinds = [_usual(column) for column in zip(*valued, strict=True)]
        key = kinds.index(
            "date" if "date" in kinds else "number" if "number" in kinds else kinds[0]
        )
        start = _first_data_row(cells, lines, kinds[key], key, reading)
        used = [i for i, kind in enumerate(kinds) if kind != "blank"]
        above = [i for i in range(start) if any(rows[i])]
        for i in above[-1:]:  # R writes no name over its row labels
            short = lengths[i] == lengths[start] - 1 == width - 1 and not is_date_name(rows[i][0])
            if (
                short
                and (kinds[0] != "number" or rows[start][0].isdigit())
                and width > 2 - (key == 0)
            ):
                rows[i] = ["", *rows[i][:-1]]
        named = _header_rows(rows, above, lines, used, key, reading)
        names = _joined([rows[i] for i in named], used) if named else [""] * width
        for i in above:
            if i not in named:
                _record_above(
                    rows[i], cells[i], lines[i], names, key, bool(named) and i > named[0], reading
                )
        if not named:
            reading.note("There is no header, so the columns are numbered.")
        return Layout(start, names, kinds, key)

    def body(self, cells: pd.DataFrame, reading: Reading) -> Body:
        """The rows of data among `cells`, which hold everything from `start` on."""
        extra = cells.shape[1] - len(self.names)
        names, key = self.names + [""] * extra, cells[self.key]
        if key.dtype.kind == "f":
            dated = key.notna().to_numpy()
        else:
            codes, distinct = factorized(key)
            dated = np.array([*_are_keys(distinct, reading), False])[codes]
        keep, last = dated.copy(), np.flatnonzero(dated).max(initial=0)
        others, titled = np.flatnonzero(~dated), -2
        undated = cells.iloc[others].to_numpy(object) if len(others) else ()
        for position, values in zip(others, undated, strict=True):
            row, line = list(map(text_of, values)), cells.index[position]
            if not any(row):
                continue
            kinds = [kind_of(text, reading) for text in row]
            measured = [k for k, usual in zip(kinds, self.kinds, strict=False) if usual == "number"]
            total = next((text for text in row if _TOTAL.match(text)), "")
            following = text_of(key.iloc[position + 1]) if position < last else ""
            if "number" in measured and not (position > last and _is_label(row[self.key] or total)):
                keep[position] = True  # its date is checked with the others
            elif (
                kinds[self.key] == "missing"
                and "word" not in kinds
                and self.kinds[self.key] == "number"
            ):
                keep[position] = True
            elif (
                following
                and 2 * measured.count("word") >= len(measured) > 0
                and row.count("") < len(row) - 1
            ):
                first = text_of(key.iloc[0])
                if row == names and titled != position - 1 and _shape(following) == _shape(first):
                    reading.note(f"Skipped the repeated header on line {line}.")
                    continue
                keep[position:] = False
                reading.note(f"Skipped a second table, from line {line} on.")
                break
            else:
                titled = int(position)
                _skipped(row, line, reading)
        return Body(cells if keep.all() else cells[keep], names)


def _are_keys(cells: np.ndarray, reading: Reading) -> list[bool]:
    texts = map(text_of, cells)
    return [bool(_DATED.fullmatch(t)) or kind_of(t, reading) in ("date", "number") for t in texts]


def _shape(text: str) -> str:
    date = written(text)
    return date.kind if date else str(len(text.split(".")[0]))


def _is_label(text: str) -> bool:
    return bool(re.search(r"[^\W\d]{3}", text)) and not re.search(r"\d", text)


def _usual(kinds: tuple[str, ...]) -> str:
    counts = collections.Counter(kind for kind in kinds if kind not in ("blank", "missing"))
    if counts:
        return max(counts, key=lambda kind: (counts[kind], kind != "word"))
    return "number" if "missing" in kinds else "blank"


def _first_data_row(
    cells: list[list[str]], lines: list[int], kind: str, key: int, reading: Reading
) -> int:
    filled = [i for i, row in enumerate(cells) if set(row) != {"blank"}]
    filled = [i for i in filled if lines[i] > (reading.header or 0)]
    gappy = kind == "number" and any(
        cells[i][key] in ("blank", "missing") and "number" in cells[i]
        for i in filled[len(filled) // 2 :]
    )
    for place, i in enumerate(filled):
        row, after = cells[i], cells[filled[place + 1]] if place + 1 < len(filled) else None
        alone = row.count("blank") == len(row) - 1
        if row[key] == kind and not (alone and after and after[key] != kind and "word" in after):
            return i
        unlabelled = row[key] == "missing" or (row[key] == "blank" and (gappy or place > 0))
        if kind == "number" and unlabelled and "word" not in row and place > 0:
            return i
    raise NoTable("There is no row of numbers under the header.")


def _header_rows(
    rows: list[list[str]],
    above: list[int],
    lines: list[int],
    used: list[int],
    key: int,
    reading: Reading,
) -> list[int]:
    """The row that names the columns, or two rows that do so together."""
    if reading.header is not None:
        if not (chosen := [i for i in above if lines[i] == reading.header]):
            raise InputError(f"header={reading.header} is not a line with names above the data.")
        return chosen
    values = [column for column in used if column != key] or used
    wide = [i for i in above if 2 * sum(bool(rows[i][c]) for c in values) >= len(values)]
    wide = [i for i in wide if len(used) == 1 or sum(map(bool, rows[i])) > 1 or not rows[i][0]]
    block = wide[-1:]
    while block and block[0] - 1 in wide:
        block.insert(0, block[0] - 1)

    def distinct(i: int) -> bool:
        return len({rows[i][column] for column in values} - {""}) == len(values)

    dated = [i for i in reversed(wide) if any(is_date_name(rows[i][c]) for c in {key, used[0]})]
    worded = [i for i in block if not all(marks_of(rows[i][column]) for column in values)]
    worded = worded[::-1] if len(used) == 1 else worded
    named = next((i for i in (*dated[:1], *worded) if distinct(i)), None)
    if named is not None and (
        not dated or named == dated[0] or any(not rows[dated[0]][c] for c in values)
    ):
        return [named]
    last = next(iter(dated or worded[1:2] or worded or block), None)
    if last is None:
        return []
    filled = [rows[last][column] for column in values if rows[last][column]]
    if (
        len(set(filled)) < len(filled)
        and last - 1 in above
        and sum(map(bool, rows[last - 1][1:])) > 1
    ):
        return [last - 1, last]
    if len(set(filled)) < len(filled) and last + 1 in worded:
        return [last, last + 1]
    return [last]


def _joined(rows: list[list[str]], used: list[int]) -> list[str]:
    """Names from one row, or from two, where a merged cell of the upper covers several."""
    if len(rows) == 1:
        return rows[0]
    upper = pd.Series(rows[0]).replace("", None).ffill().fillna("").tolist()
    return [
        (low or up) if i <= used[0] else f"{up} {low}".strip()
        for i, (up, low) in enumerate(zip(upper, rows[1], strict=True))
    ]


def _skipped(row: list[str], line: int, reading: Reading) -> None:
    text = " ".join(filter(None, row))
    reading.found.setdefault("skipped", {})[int(line)] = text[:_SHOWN] + "..." * (
        len(text) > _SHOWN
    )


def _record_above(
    row: list[str],
    kinds: list[str],
    line: int,
    names: list[str],
    key: int,
    under: bool,
    reading: Reading,
) -> None:
    """A title is skipped. A row `under` the names, such as units or codes, is kept in `attrs`."""
    label = row[key] or row[0]
    if under and "number" in kinds and "word" not in kinds[key + 1 :] and not _is_label(label):
        raise InputError(
            f"Line {line} has numbers, but {label!r} is not a date. Correct or remove the line."
        )
    _skipped(row, line, reading)
    entries = {
        name: text
        for i, (name, text) in enumerate(zip(names, row, strict=True))
        if name and text and i != key
    }
    if under and label.lower().startswith(("transform", "tcode")):
        if odd := [
            name for name, text in entries.items() if not re.fullmatch(r"\d([.,]0*)?", text)
        ]:
            raise InputError(f"Line {line} has no whole transform code for {listing(odd)}.")
        reading.found["transform_codes"] = {name: int(text[0]) for name, text in entries.items()}
    elif under and entries:
        reading.found.setdefault("header_rows", {})[label or f"line {line}"] = entries
