"""Numbers and missing values as people write them."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tvjax.errors import InputError

_MISSING = (
    ". .. ... … : - -- – — NA N/A n.a. n.a NaN ND n.d. null None <NA> NaT #N/A #NA #NV #NULL! "
    "#VALUE! #DIV/0! #NUM! #REF!"
)
MISSING = ("", "#N/A N/A", *_MISSING.split())
_MISSING_LOWER = frozenset(token.lower() for token in MISSING)
_STATA_OR_FLAGGED_MISSING = re.compile(r"\.[a-z]|: ?[a-z]{1,3}")
_DECORATION = re.compile(r"^[$€£¥] ?|(?<=^[-+(])[$€£¥]| ?[%$€£¥]$|(?<=\d) [bdefprsu]{1,3}$")
_BLANK_GROUPS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_STYLES = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}(\{group}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?"
        r"|[-+]?[Ii]nf(inity)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_WIDE = str.maketrans("０１２３４５６７８９．，－−–", "0123456789.,---")
_ENOUGH_VOTES = 200
_CODES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 999.999, 9999, 9999.99, 99999, 999999])


def text_of(cell: Any) -> str:
    """A cell as trimmed text; a whole number has no decimals, and a date is ISO."""
    if isinstance(cell, str):
        if cell.isascii() and " " not in cell and cell.isprintable():
            return cell
        return " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())
    if cell is None or cell is pd.NaT or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def factorized(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's place among the distinct cells, or -1 if it is empty; and those cells."""
    codes, distinct = pd.factorize(column)
    return codes, distinct.to_numpy(object)


def is_missing(text: str, declared: Iterable[Any] = ()) -> bool:
    """Whether trimmed text stands for no value."""
    usual = text.lower() in _MISSING_LOWER or _STATA_OR_FLAGGED_MISSING.fullmatch(text)
    return bool(usual) or text in declared


def _bare(text: str) -> str:
    text = text if text.isascii() else text.translate(_WIDE)
    text = _BLANK_GROUPS.sub("", _DECORATION.sub("", text))
    if text[:1] + text[-1:] == "()":
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def marks_of(text: str) -> str:
    """The decimal marks under which trimmed text is a number: none, one or both."""
    bare = _bare(text)
    return "".join(mark for mark, style in _STYLES.items() if style.fullmatch(bare))


def decimal_mark(texts: Iterable[str]) -> tuple[str | None, str]:
    """The mark that most of the telling cells use, if any do; and a cell that could be either."""
    votes, unclear = {".": 0, ",": 0}, ""
    for text in texts:
        if max(votes.values()) >= _ENOUGH_VOTES:
            break
        marks = marks_of(text)
        if len(marks) == 1:
            votes[marks] += 1
        elif marks and ("," in text or ("." in text and "," not in unclear)):
            unclear = text
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None, unclear


def settle_mark(texts: Iterable[str], delimiter: str) -> str:
    """The decimal mark of a whole table. Programs that write semicolons may mean either."""
    mark, unclear = decimal_mark(texts)
    if mark is None and unclear and (delimiter == ";" or ("," in unclear and delimiter != ",")):
        raise InputError(
            f"{unclear!r} could have decimals or thousands, and no other number says which. "
            "Pass decimal=',' or decimal='.'."
        )
    return mark or "."


def as_numbers(
    column: pd.Series, mark: str, declared: tuple
) -> tuple[np.ndarray, np.ndarray, bool]:
    """A column's values; which cells are neither numbers nor missing; and if any was decorated."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(np.float64, na_value=np.nan), np.zeros(len(column), bool), False
    codes, cells = factorized(column)
    values, odd = np.full(len(cells) + 1, np.nan), np.zeros(len(cells) + 1, bool)
    written, decorated = {}, False
    for i, cell in enumerate(cells):
        if isinstance(cell, int | float | np.number | np.bool_):
            values[i] = cell
        elif not is_missing(text := text_of(cell), declared):
            if _STYLES[mark].fullmatch(bare := _bare(text)):
                written[i] = bare.replace("," if mark == "." else ".", "").replace(",", ".")
                decorated |= bool(_DECORATION.search(text))
            else:
                odd[i] = True
    values[list(written)] = [float(text) for text in written.values()]
    return values[codes], odd[codes], decorated


def likely_codes(values: np.ndarray) -> dict[int, float]:
    """For each column of `values` that has one, a value such as -999 well outside the rest."""
    found = {}
    for ends in (np.fmax.reduce(values), np.fmin.reduce(values)):
        coded = np.isclose(np.abs(ends)[:, None], _CODES, rtol=1e-7).any(axis=1)
        for column in np.flatnonzero(coded & ((ends < 0) | (ends >= _CODES[3]))):
            end, own = ends[column], values[:, column]
            rest = own[(own != end) & ~np.isnan(own)]
            gap = np.abs(rest - end).min(initial=np.inf) if len(rest) or end < 0 else 0
            if gap > (np.ptp(rest) if len(rest) else 0) * (0.25 if end < 0 else 5):
                found[int(column)] = float(end)
    return found
