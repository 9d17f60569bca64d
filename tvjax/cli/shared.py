"""The options that commands share. Nothing heavy is imported here."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def described(kind: Any, text: str, *flags: str, **more: Any) -> Any:
    """An option's type, with its help."""
    return Annotated[kind, Option(*flags, help=text, **more)]


_FILES = "Data files, joined on their dates. Write BOOK.xlsx#SHEET for a sheet, or dataset:NAME."
# mypy cannot follow types that a function builds, so these classes are listed as fields.
Source: Any = dataclasses.make_dataclass(
    "Source",
    [
        ("files", Annotated[list[str], Argument(help=_FILES, metavar="FILES...")]),
        *(
            (name, kind, None)
            for name, kind in {
                "first": described(str | None, "The first date to use.", "--from"),
                "last": described(str | None, "The last date to use.", "--to"),
                "sheet": described(str | None, "The workbook's sheet, or a MATLAB variable."),
                "date": described(str | None, "The column of dates; YEAR,MONTH for two; or none."),
                "dayfirst": described(
                    bool | None, "How to read 01/02/2020.", "--dayfirst/--monthfirst"
                ),
                "missing": described(
                    list[str] | None, "A further code for no value, such as -999."
                ),
                "start": described(str | None, "The first row's date, in a file without dates."),
                "freq": described(str | None, "The frequency: M, Q, Y, D, B or W."),
                "unit": described(str | None, "A long file's column of countries or firms."),
                "pivot": described(str | None, "A long file's column whose labels name series."),
                "header": described(int | None, "The line that holds the names."),
                "delimiter": described(str | None, "What separates the cells."),
                "decimal": described(str | None, "The decimal mark."),
                "encoding": described(str | None, "The text's encoding."),
            }.items()
        ),
    ],
)
Window: Any = dataclasses.make_dataclass(
    "Window",
    [
        ("bandwidth", described(str | None, "In rows, or cv. Without it, nothing drifts."), None),
        ("kernel", described(str, "gaussian, epanechnikov, triangular or uniform."), "gaussian"),
        ("degree", described(int, "The order of the local polynomial."), 0),
        ("at", described(list[str] | None, "The dates to estimate; by default all."), None),
        ("hac_lags", described(int, "Newey-West lags; 0 is White's covariance."), 0),
    ],
)
Output: Any = dataclasses.make_dataclass(
    "Output",
    [
        (
            "output",
            described(Path | None, "Writes NAME.csv, NAME.png and NAME.tvjax.", metavar="NAME"),
            None,
        ),
        ("figure", described(str, "The figure's format: png, pdf or svg."), "png"),
        ("force", described(bool, "Replace files that exist.", "--force"), False),
        ("level", described(float, "The coverage of the bands."), 0.9),
        ("bands", described(str, "pointwise, bonferroni, sup_t or anderson_rubin."), "pointwise"),
    ],
)
_GROUPS = {"source": Source, "window": Window, "out": Output}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spell out the arguments `source`, `window` and `out` as their fields, for typer."""
    own = inspect.signature(command).parameters
    groups = {name: group for name, group in _GROUPS.items() if name in own}
    listed = [one for name, one in own.items() if name not in groups]
    listed += [
        one for group in groups.values() for one in inspect.signature(group).parameters.values()
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
        command(**given)

    flat = [one.replace(kind=one.KEYWORD_ONLY) for one in listed]
    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in flat}
    return run
