"""The error and the warning that tvjax raises."""

import difflib
import inspect
import warnings
from collections.abc import Iterable

_OWN_FRAMES = ("tvjax", "equinox", "contextlib")  # the last two wrap our functions


class InputError(ValueError):
    """An argument cannot be used. The message names it, the cause and the remedy."""


class EstimationWarning(UserWarning):
    """A result was returned, but some of it failed or should not be taken at face value."""


def warn(concerns: Iterable[str]) -> None:
    """Raise one warning for all of a call's concerns, pointing at the caller's line."""
    text = " ".join(concerns)
    if not text:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _OWN_FRAMES:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, EstimationWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join `items` with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(value: object, choices: Iterable[object]) -> str:
    """A closing sentence that offers the nearest of `choices`; empty if none is near."""
    by_text = {str(choice).lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(value).lower(), by_text, n=1)
    return f" Did you mean {by_text[near[0]]!r}?" if near else ""


def unknown(argument: str, value: object, choices: Iterable[object]) -> InputError:
    """The error for a value that is none of `choices`, suggesting the nearest."""
    choices = list(choices)
    hint = suggestion(value, choices)
    return InputError(
        f"{argument}={value!r} is not one of {listing(map(repr, choices), 12)}.{hint}"
    )
