"""What defines a user's function: its code, its settings, and the values that it can reach.

The user's own code is followed through defaults, closures, globals and attributes. Code from an
installed package counts by its name alone. Files and the environment are not seen.
"""

import collections
import contextlib
import dataclasses
import datetime
import decimal
import dis
import enum
import fractions
import functools
import hashlib
import inspect
import itertools
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import jax
import numpy as np
import pandas as pd

from tvjax.kernels.keys import plain_array
from tvjax.storage.revisions import facts_of

_PLAIN = (
    *(type(None), bool, int, float, complex, str, bytes, bytearray, range, slice, enum.Enum),
    *(datetime.date, datetime.timedelta, decimal.Decimal, fractions.Fraction, PurePath),
    *(np.dtype, pd.Period, re.Pattern),
)
_INSTALLED = re.compile(r"[/\\](site|dist)-packages[/\\]")
_HOOKS = ("__init__", "__post_init__", "__new__", "__call__", "__getattr__", "__getitem__")
_MOST_VALUES, _MOST_PARTS, _DEEPEST = 200_000, 500, 60

Children = Iterator[tuple[str, Any]]


@dataclasses.dataclass(frozen=True)
class Definition:
    """`parts` maps a place, such as "model.keywords['lags']", to a hash of what is there.

    `words` are the names, keywords and short strings that the code and its settings mention,
    and facts about its data. `own` is whether any of it is tvjax's.
    """

    parts: dict[str, str]
    words: frozenset[str]
    own: bool

    @staticmethod
    def of(**roots: Any) -> "Definition":
        """Look through these functions or values, without calling any."""
        walk = _Walk()
        for name, root in roots.items():
            walk.visit(root, name, name, 0)
        parts = {place: total.hexdigest()[:16] for place, total in walk.totals.items()}
        return Definition(parts, frozenset(walk.words), walk.own)


def differences(
    first: Mapping[str, str], second: Mapping[str, str], same_python: bool = True
) -> list[str]:
    """The places at which two definitions' parts differ.

    Bytecode is what runs, but each Python has its own, so between two the source stands for it.
    """
    ignored = ".__source__" if same_python else ".__code__"
    places = (place for place in {**first, **second} if not place.endswith(ignored))
    return [place for place in places if first.get(place) != second.get(place)]


class _Walk:
    def __init__(self) -> None:
        self.totals: dict[str, Any] = collections.defaultdict(hashlib.sha256)
        self.words: set[str] = set()
        self.own = False
        self._seen: dict[int, tuple[str, Any]] = {}  # holding a value keeps its id its own
        self._count = 0

    def visit(self, value: Any, place: str, part: str, depth: int) -> None:
        """Add `value`, which is at `place`, to the hash of `part`."""
        self._count += 1
        if self._count > _MOST_VALUES or depth > _DEEPEST:
            return
        if id(value) in self._seen:
            self.totals[part].update(self._seen[id(value)][0].encode())
            return
        # Python shares equal constants as it pleases, so their identity means nothing.
        if not isinstance(value, (*_PLAIN, tuple, frozenset, np.generic, types.CodeType)):
            self._seen[id(value)] = place, value
        try:
            content = self._content(value)
            children = list(itertools.islice(self._children(value), _MOST_VALUES))
        except Exception:  # an object of any kind may be met, and one that resists is passed over
            content, children = b"", []
        self.totals[part].update(f"{_name(type(value))}{len(content)};".encode() + content)
        # A list is one part, so that a growing log is one part that changes.
        whole = place != part or isinstance(value, list | set | collections.deque | types.CodeType)
        whole = whole or len(self.totals) + len(children) > _MOST_PARTS
        for step, child in children:
            if whole:
                self.totals[part].update(step.encode())
            self.visit(child, place + step, part if whole else place + step, depth + 1)

    def _content(self, value: Any) -> bytes:
        """What a value is, apart from the values that it holds."""
        self._note_words(value)
        if isinstance(value, _PLAIN):
            return repr(value).encode()
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            array = plain_array(value)
            data = b"" if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()
            return f"{array.dtype}{array.shape}".encode() + data
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return pd.util.hash_pandas_object(value).to_numpy().tobytes()
        if isinstance(value, types.CodeType):
            return value.co_code + repr(value.co_names).encode()
        return _name(value).encode()

    def _note_words(self, value: Any) -> None:
        if isinstance(value, str) and value.isidentifier():
            self.words.add(value)
        elif isinstance(value, types.CodeType):
            self.words.update(value.co_names)
        elif isinstance(value, dict):
            self.words.update(key for key in value if isinstance(key, str))
        elif isinstance(value, pd.DataFrame | pd.Series):
            self.words.update(facts_of(value.index))
        for name in (_name(value), _name(type(value))):
            if name.partition(".")[0] == "tvjax":
                self.own = True
                self.words.update(name.split("."))

    def _children(self, value: Any) -> Children:
        if isinstance(value, _PLAIN):
            return
        if isinstance(value, np.ndarray | np.generic | jax.Array | pd.Series | pd.Index):
            if value.dtype == object and isinstance(value, np.ndarray):
                yield ".tolist()", value.tolist()
        elif isinstance(value, pd.DataFrame):
            yield ".columns", value.columns
        elif isinstance(value, dict | types.MappingProxyType):
            for number, (key, item) in enumerate(value.items()):
                yield f"[{key!r}]" if isinstance(key, _PLAIN) else f"[{number}]", item
            yield ".keys()", [key for key in value if not isinstance(key, _PLAIN)]
        elif isinstance(value, list | tuple | collections.deque):
            yield from ((f"[{i}]", item) for i, item in enumerate(value))
            yield from _class_of(value)
        elif isinstance(value, set | frozenset):  # their order changes with the process
            yield ".sorted()", sorted(value, key=repr)
        elif isinstance(value, types.CodeType):
            yield ".co_consts", value.co_consts
        elif isinstance(value, types.FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, type):
            yield from _of_class(value)
        elif isinstance(value, functools.partial):
            yield from _attributes(value, "func", "args", "keywords")
        elif isinstance(value, types.MethodType | types.BuiltinMethodType):
            yield from _attributes(value, "__func__", "__self__")
        elif isinstance(value, property | functools.cached_property):
            yield from _attributes(value, "fget", "func")
        elif isinstance(value, np.random.Generator):
            yield ".state", value.bit_generator.state
        elif not isinstance(value, types.ModuleType):
            yield from _of_instance(value)

    def _of_function(self, function: types.FunctionType) -> Children:
        code, users = function.__code__, _is_users(function.__globals__)
        steps = list(_instructions(code)) if users else []
        names = {step.argval for step in steps if step.opcode in dis.hasname}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                yield from _through_modules(f".{name}", cell.cell_contents, names, ())
        if not users:
            yield from _attributes(function, "__wrapped__")
            return
        yield from _attributes(function, "__code__", "__defaults__", "__kwdefaults__")
        with contextlib.suppress(Exception):  # typed at a prompt, or its file has changed since
            yield ".__source__", inspect.getsource(code)
        yield from ((f".{name}", item) for name, item in vars(function).items())
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        found = {name: function.__globals__[name] for name in read & function.__globals__.keys()}
        for name in {step.argval for step in steps if step.opname == "IMPORT_NAME"}:
            self.own |= name.partition(".")[0] == "tvjax"
        for name in sorted(found):
            yield from _through_modules(f".{name}", found[name], names, ())


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _through_modules(step: str, value: Any, names: set[str], above: tuple) -> Children:
    """A value, and if it is a module of the user's, those of its members that the code names."""
    yield step, value
    if isinstance(value, types.ModuleType) and value not in above and _is_users(vars(value)):
        for name in sorted(names & vars(value).keys()):
            yield from _through_modules(f"{step}.{name}", vars(value)[name], names, (*above, value))


def _of_class(cls: type) -> Children:
    if _is_users_class(cls):
        yield ".__bases__", cls.__bases__
        for name, member in sorted(vars(cls).items()):
            generated = name == "__init__" and dataclasses.is_dataclass(cls)
            if not generated and (name in _HOOKS or not name.startswith(("__", "_abc_"))):
                yield f".{name}", member


def _class_of(value: Any) -> Children:
    if _is_users_class(type(value)):
        yield ".__class__", type(value)


def _of_instance(value: Any) -> Children:
    """Another package's object is mostly caches and handles, so only its settings are read."""
    yield from _class_of(value)
    yield from _attributes(value, "__wrapped__")
    if _is_users_class(type(value)) or isinstance(value, types.SimpleNamespace):
        slots = [name for cls in type(value).__mro__ for name in vars(cls).get("__slots__", ())]
        yield from _attributes(value, *sorted({*getattr(value, "__dict__", ()), *slots}))
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            # A later release may add an option, which changes nothing until it is set.
            if not (isinstance(item, _PLAIN) and repr(item) == repr(field.default)):
                yield f".{field.name}", item
    else:
        settings = (*_PLAIN, np.ndarray, np.generic, types.FunctionType)
        for name, item in sorted(getattr(value, "__dict__", {}).items()):
            if isinstance(item, settings) and not name.startswith("_"):
                yield f".{name}", item


def _attributes(value: Any, *names: str) -> Children:
    return ((f".{name}", getattr(value, name)) for name in names if hasattr(value, name))


def _name(value: Any) -> str:
    """The full name of a module, class or function. The user's own may be renamed or moved."""
    if isinstance(value, types.ModuleType):
        return "" if _is_users(vars(value)) else value.__name__
    if isinstance(value, type) and _is_users_class(value):
        return ""
    if isinstance(value, types.FunctionType) and _is_users(value.__globals__):
        return ""
    if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType | np.ufunc):
        module = str(getattr(value, "__module__", ""))
        package = module.partition(".")[0]  # other packages move names among their modules
        return f"{module if package == 'tvjax' else package}.{value.__name__}"
    return ""


def _is_users_class(cls: type) -> bool:
    module = sys.modules.get(cls.__module__)
    return module is None or _is_users(vars(module))


def _is_users(namespace: Mapping[str, Any]) -> bool:
    """Whether a module's namespace is neither tvjax's, Python's nor an installed package's."""
    package, file = str(namespace.get("__name__")).partition(".")[0], namespace.get("__file__")
    if package == "__main__":
        return True
    if package == "tvjax" or (file is not None and _INSTALLED.search(file)):
        return False
    standard = file is None or file.startswith(_standard_library())
    return not (standard and package in sys.stdlib_module_names)


@functools.cache
def _standard_library() -> str:
    return sysconfig.get_path("stdlib")
