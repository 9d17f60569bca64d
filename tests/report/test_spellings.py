"""Results answer to the same names for the same things."""

import inspect

import pytest

import tvjax
from tests.mistakes import result
from tvjax.storage.registry import field_names

CLASSES = [one for name in tvjax.__all__ if isinstance(one := getattr(tvjax, name), type)]


def test_a_result_with_a_status_says_whether_it_is_ok():
    for cls in CLASSES:
        if hasattr(cls, "summary") and "status" in [*field_names(cls), *dir(cls)]:
            assert hasattr(cls, "ok"), cls


def test_no_estimator_needs_a_key():
    for name in tvjax.__all__:
        if inspect.isfunction(function := getattr(tvjax, name)):
            key = inspect.signature(function).parameters.get("key")
            assert key is None or key.default == 0, name


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
@pytest.mark.parametrize(
    ("name", "usual", "own"),
    [
        ("bai_perron", "params", "coef"),
        ("bai_perron", "names", "terms"),
        ("fluctuation_test", "params", "coef"),
        ("bvar_iv", "strength", "first_stage_f"),
    ],
)
def test_both_spellings_give_the_same(name, usual, own):
    fit = result(name)
    assert getattr(fit, usual) is getattr(fit, own)
