"""A short run of `benchmarks/coverage_svar.py`, allowing three Monte Carlo errors."""

import pytest

from benchmarks import coverage_svar as study

ROWS, REPLICATIONS = 10_000, 80


def assert_within(outcomes, lowest, highest):
    mean, error = study.mean_and_error(outcomes[:, study.PLACES["interior"]])
    assert error < 0.015
    assert lowest - 3 * error <= mean <= highest + 3 * error


@pytest.mark.usefixtures("optimised")
def test_bands_and_tests_with_a_strong_instrument():
    outcomes = study.simulate("strong", "external, unit", ROWS, REPLICATIONS)
    assert_within(outcomes["pointwise"], 0.875, 0.925)
    assert_within(outcomes["size: invertibility, F"], 0.025, 0.075)
    assert_within(outcomes["size: portmanteau"], 0.025, 0.075)


@pytest.mark.usefixtures("optimised")
def test_anderson_rubin_sets_with_a_weak_instrument():
    outcomes = study.simulate("weak", "external, unit", ROWS, REPLICATIONS)
    assert outcomes["strength"].mean() < 4
    assert_within(outcomes["anderson_rubin"], 0.86, 1.0)
