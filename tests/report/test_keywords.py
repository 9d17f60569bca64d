"""Results refuse a misspelt keyword. `test_contract.py` tries those that are not saved here."""

from pathlib import Path

import pytest

import tvjax
from tests.keywords import assert_refuses_unknown_keywords, open_methods
from tvjax.report.base import Result
from tvjax.storage import registry

SAVED = tvjax.load(Path(__file__).parents[1] / "storage/fixtures/results-v1/results.tvjax")


@pytest.mark.parametrize("name", SAVED)
def test_a_misspelt_keyword_is_refused(name):
    assert_refuses_unknown_keywords(SAVED[name])


def test_no_class_ends_the_chain_of_keywords_in_an_open_method():
    """Open methods pass their keywords to `bands` or `_table`, so these must name theirs."""
    classes = [
        cls for cls in map(registry.class_named, registry.MODULES) if issubclass(cls, Result)
    ]
    assert len(classes) > 30
    assert [cls.__name__ for cls in classes if "bands" in open_methods(cls)] == ["SvarLpResult"]


@pytest.mark.parametrize(
    "name", ["bootstrap", "basis_parameters", "volatility", "simulated_forecast"]
)
def test_the_keywords_of_a_simulated_band_are_accepted_where_they_do_nothing(name):
    assert SAVED[name].tidy(draws=500, key=1).equals(SAVED[name].tidy())
