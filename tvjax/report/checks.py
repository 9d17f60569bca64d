"""The checks that estimators and methods make of a result."""

from typing import TypeVar

from tvjax.data.precision import has_tracers
from tvjax.errors import InputError, warn
from tvjax.report.base import Result

AnyResult = TypeVar("AnyResult", bound=Result)


def checked(result: AnyResult) -> AnyResult:
    """Raise the one warning that a concrete result's notes call for, and return the result."""
    if not has_tracers(result):
        warn(result._notes())
    return result


def refuse_batch(result: Result, what: str) -> None:
    """Refuse a batch of results. Unlike `Result._require_single`, this allows a traced one."""
    if result._batch_shape():
        raise InputError(
            f"{what} needs one result, and this is a batch of shape {result._batch_shape()}. Call "
            "it inside jax.vmap, or pick one with .replication(i)."
        )
