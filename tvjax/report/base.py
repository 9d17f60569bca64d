"""What every result can do."""

import abc
import inspect
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from tvjax.data import options
from tvjax.data.precision import has_tracers
from tvjax.errors import InputError
from tvjax.kernels.compiling import self_contained
from tvjax.report.references import references_of
from tvjax.report.text import Summary, Table


class Result(eqx.Module):
    """An immutable pytree of estimates that can report itself.

    A subclass supplies `_title`, `_batch_shape`, `_table` and `tidy`, and may add `_facts`
    and `_notes`.
    """

    def __init_subclass__(cls, **settings: Any) -> None:
        """Methods that compute on traced values must not depend on the caller's JAX settings."""
        super().__init_subclass__(**settings)
        for name, member in list(vars(cls).items()):
            if name.startswith("_"):
                continue
            if inspect.isfunction(member):
                setattr(cls, name, self_contained(member))
            elif isinstance(member, property) and member.fget is not None:
                setattr(cls, name, member.getter(self_contained(member.fget)))

    @abc.abstractmethod
    def _title(self) -> str: ...

    @abc.abstractmethod
    def _batch_shape(self) -> tuple[int, ...]:
        """The leading axes that `vmap` added."""

    @abc.abstractmethod
    def _table(self, **choices: Any) -> Table: ...

    @abc.abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The result as a long frame."""

    def _facts(self) -> dict[str, str]:
        return {}

    def _notes(self) -> list[str]:
        return []

    def _more_tables(self) -> list[Table]:
        return []

    def summary(self, **choices: Any) -> Summary:
        """What was estimated and how, with a table of the main estimates.

        Results with dates or horizons take `at` and `horizon` to choose those shown.
        """
        self._require_single("summary")
        tables = [self._table(**choices), *self._more_tables()]
        return self._summary(tables, self._notes())

    def _summary(self, tables: list[Table], notes: list[str]) -> Summary:
        facts = self._facts()
        if any(getattr(leaf, "dtype", None) == np.float32 for leaf in jax.tree.leaves(self)):
            facts = facts | {"Precision": "float32"}
        return Summary.of(self._title(), facts, tables, notes)

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, **choices: Any
    ) -> str:
        """The summary's main table for LaTeX, with booktabs rules."""
        self._require_single("to_latex")
        return self._table(**choices).latex(caption, label)

    def references(self) -> list[str]:
        """The papers behind this result's method, as citations."""
        return references_of(self)

    def replication(self, index: int) -> Self:
        """One item of a result that `jax.vmap` batched."""
        if not self._batch_shape():
            raise InputError("replication() needs a batch of results, as jax.vmap returns.")
        count = self._batch_shape()[0]
        index = options.whole_number("index", index, -count, count - 1)
        batch = self if has_tracers(self) else jax.device_get(self)
        return jax.tree.map(lambda leaf: leaf[index], batch)

    def _require_single(self, method: str) -> None:
        if has_tracers(self):
            raise InputError(f"{method}() needs values. Call it outside jit, vmap and grad.")
        if self._batch_shape():
            raise InputError(
                f"{method}() reports one result, and this is a batch of shape "
                f"{self._batch_shape()}. Pick one with .replication(i)."
            )

    def _is_reportable(self) -> bool:
        leaves = jax.tree.leaves(self)
        arrays = all(isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves)
        return bool(leaves) and arrays and not has_tracers(leaves) and not self._batch_shape()

    def __repr__(self) -> str:
        if self._is_reportable():
            return str(self.summary())
        return f"<{type(self).__name__}, batched or traced>"

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_() if self._is_reportable() else None
