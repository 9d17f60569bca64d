"""Short runs of `benchmarks/geweke_bvar.py`."""

import pytest

from benchmarks import geweke_bvar as study

PRIOR_SIZE, SWEEP_SIZE = (2000, 5), (1500, 4)


@pytest.mark.parametrize("name", study.PRIORS)
def test_each_prior_keeps_the_joint_law(name):
    assert study.check_prior(name, study.PRIORS[name], *PRIOR_SIZE).passes


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("horseshoe", {}),
        ("horseshoe", {"rows": 6}),
        ("horseshoe", {"rows": 6, "floor": study.FLOOR}),
        ("minnesota", {"rows": 6, "stochastic": False}),
    ],
    ids=["whole", "padded", "floored", "constant"],
)
def test_the_sweep_keeps_the_joint_law(name, options):
    assert study.check_sweep(name, *SWEEP_SIZE, **options).passes


@pytest.mark.parametrize(
    "error", ["λ half-Cauchy, not √λ", "κ²'s rate without the half", "a lone −log a", "2C for C"]
)
def test_printed_errors_are_caught(error):
    assert study.check_prior(*study.PRIOR_ERRORS[error], *PRIOR_SIZE).largest > study.LIMIT
