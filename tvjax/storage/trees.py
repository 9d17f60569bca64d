"""A tree of results as JSON values and a list of arrays, and back.

None, booleans, integers, strings, finite floats and lists stand for themselves. Anything else
is an object with a "type". A class that holds code has a `_for_saving` method, which returns
the same object with data in the code's place.
"""

import datetime
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from tvjax.errors import InputError
from tvjax.kernels.keys import is_typed_key
from tvjax.kernels.status import Status
from tvjax.storage import indexes, registry

_PANDAS_LABELS = (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval)
_ISO_LABELS: dict[str, Any] = {
    cls.__name__: cls for cls in (datetime.date, datetime.datetime, datetime.time)
}


class UnknownClass(Exception):
    """A file names a class that this release does not have."""


class Encoder:
    """Turns trees into JSON values, which refer by number to the `arrays` that it gathers."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # holding an array keeps its id its own

    def encode(self, node: Any, where: str) -> Any:
        """`where` is the node's place in the tree, for errors."""
        kind = type(node)
        if node is None or kind in (bool, int, str) or (kind is float and math.isfinite(node)):
            return node
        if kind is float:
            return {"type": "float", "value": repr(node)}
        if kind is complex:
            return {"type": "complex", "value": repr(node)}
        if kind is Status:
            return {"type": "status", "value": int(node)}
        if kind in (list, tuple):
            items = [self.encode(item, f"{where}[{i}]") for i, item in enumerate(node)]
            return items if kind is list else {"type": "tuple", "items": items}
        if kind is dict:
            pairs = [
                [self.encode(key, f"a key of {where}"), self.encode(value, f"{where}[{key!r}]")]
                for key, value in node.items()
            ]
            return {"type": "dict", "items": pairs}
        if isinstance(node, np.ndarray | np.generic | jax.Array):
            return self._array(node, where)
        if isinstance(node, pd.Index):
            return {"type": "index", "parts": self._fields(indexes.take_apart(node), where)}
        if isinstance(node, _PANDAS_LABELS) or node is pd.NaT:
            return {"type": "label", "index": self.encode(pd.Index([node]), where)}
        if kind in _ISO_LABELS.values():
            return {"type": kind.__name__, "value": node.isoformat()}
        if registry.is_registered(kind):
            node = node._for_saving() if hasattr(node, "_for_saving") else node
            fields = {name: getattr(node, name) for name in registry.field_names(kind)}
            return {"type": "object", "class": kind.__name__, "fields": self._fields(fields, where)}
        raise InputError(
            f"{where} is a {kind.__name__}, which cannot be saved. Give tvjax's results, arrays, "
            "numbers and strings, alone or in plain dicts, lists and tuples."
        )

    def _fields(self, fields: dict[str, Any], where: str) -> dict[str, Any]:
        return {name: self.encode(value, f"{where}.{name}") for name, value in fields.items()}

    def _array(self, node: Any, where: str) -> dict[str, Any]:
        if isinstance(node, jax.core.Tracer):
            raise InputError(f"{where} is traced. Call save() outside jit, vmap and grad.")
        if isinstance(node, jax.Array) and is_typed_key(node):
            number = self._number(jax.random.key_data(node))
            return {"type": "key", "array": number, "impl": str(jax.random.key_impl(node))}
        if isinstance(node, np.ma.MaskedArray):
            raise InputError(f"{where} is masked, which cannot be saved. Use .filled(np.nan).")
        if node.dtype.kind not in "biufcSUmM" or node.dtype.isbuiltin == 2:
            raise InputError(
                f"{where} has dtype {node.dtype}, which cannot be saved. Convert it to one of "
                "NumPy's own numbers, strings or dates with .astype()."
            )
        kind = "scalar" if isinstance(node, np.generic) else "array"
        return {"type": kind, "array": self._number(node)}

    def _number(self, array: Any) -> int:
        if id(array) not in self._seen:
            self._seen[id(array)] = len(self.arrays), array
            self.arrays.append(np.asarray(array))
        return self._seen[id(array)][0]


def decode(root: Any, array: Callable[[int], np.ndarray]) -> Any:
    """Undo `Encoder.encode`, where `array` gives the array of a number."""

    def fields(stored: dict[str, Any]) -> dict[str, Any]:
        return {name: value(node) for name, node in stored.items()}

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(item) for item in node]
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case "float":
                return float(node["value"])
            case "complex":
                return complex(node["value"])
            case "status":
                return Status(node["value"])
            case "tuple":
                return tuple(value(item) for item in node["items"])
            case "dict":
                return {value(key): value(item) for key, item in node["items"]}
            case "array":
                return array(node["array"])
            case "scalar":
                return array(node["array"])[()]
            case "key":
                data: Any = array(node["array"])
                return jax.random.wrap_key_data(data, impl=node["impl"])
            case "index":
                return indexes.put_together(fields(node["parts"]))
            case "label":
                return value(node["index"])[0]
            case "object":
                return _build(node["class"], fields(node["fields"]))
            case name:
                return _ISO_LABELS[name].fromisoformat(node["value"])

    return value(root)


def _build(name: str, fields: dict[str, Any]) -> Any:
    if name not in registry.MODULES:
        raise UnknownClass(name)
    cls = registry.class_named(name)
    if set(fields) != set(registry.field_names(cls)):
        raise ValueError(f"its {name} has the wrong fields")
    return cls(**fields)
