"""The check that no method of a result swallows a keyword that it does not know."""

import inspect

import matplotlib.pyplot as plt
import pytest

import tvjax


def open_methods(cls):
    """The public methods with `**keywords`. Python itself guards the others."""
    return [
        name
        for name, method in inspect.getmembers(cls, callable)
        if not name.startswith("_")
        and any(p.kind is p.VAR_KEYWORD for p in inspect.signature(method).parameters.values())
    ]


def assert_refuses_unknown_keywords(result):
    for name in open_methods(type(result)):
        with pytest.raises((TypeError, tvjax.InputError), match="levle"):
            getattr(result, name)(levle=0.5)
    plt.close("all")
