"""Speed of `sign_svar`, `parameter_path` and `tvp_varx`: python -m benchmarks.speed_structural

The first needs the data set `us_monetary`, and is also timed against puremacro if that is
installed. Exits with 1 if the monetary responses miss their targets.
"""

import importlib.util
import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_signs, table
from benchmarks.replicate_appendix_e import simulate
from tests.paths import twin

LAGS, HORIZON, DRAWS, EVENT = 12, 60, 4000, (177, 5)  # the funds rate in October 1979
SIGNS = {1: -1, 2: -1, 4: -1, 5: 1}
# GDP at 24 and 60 months from a separate implementation, and the tolerance.
TARGETS = {"Signs only": ([0.08, 0.02], 0.04), "With the narrative": ([-0.085, -0.115], 0.02)}


def gdp(median):
    return median[[24, 60], 0] * 0.25 / median[0, 5]


def with_tvjax(y, narrative=True, draws=DRAWS):
    events = {"shock_signs": {EVENT[0]: 1}, "dominates": dict([EVENT])} if narrative else {}
    model = {"lags": LAGS, "horizon": HORIZON, "signs": SIGNS, "intercept": False}
    return gdp(tvjax.sign_svar(y, **model, **events, draws=draws).irf)


def with_numpy(y):
    """With as many rotations per draw of the VAR as tvjax tries."""
    model = {"lags": LAGS, "horizon": HORIZON, "signs": SIGNS, "intercept": False}
    sampling = {"sign_horizon": 5, "event": EVENT, "draws": DRAWS, "rotations": 100}
    return gdp(np.median(numpy_signs.sign_svar(y, **model, **sampling)[0], axis=0))


def with_puremacro(y):
    """Its accepted draws. It adds an intercept and drops explosive draws."""
    from puremacro.var.identify.narrative_sign import NarrativeRestriction, identify_narrative_sign

    warnings.simplefilter("ignore")
    events = [
        NarrativeRestriction("shock_sign", EVENT[0], 0, sign=1),
        NarrativeRestriction("hd_dominance", EVENT[0], 0, variable=5, dominance="overwhelming"),
    ]
    signs = dict.fromkeys(range(6), np.array([SIGNS.get(i, 0) for i in range(6)]))
    options = {"p": LAGS, "horizon": HORIZON, "bayes_draws": True, "n_draws": 4000}
    return len(identify_narrative_sign(y, events, sign_matrix=signs, **options).weights)


def path(rows, numpy=False):
    values = np.random.default_rng(0).normal(size=(rows, 5))
    if numpy:
        return twin.regression(values[:, 0], values[:, 1:])[:2]
    found = tvjax.parameter_path(tvjax.regress(values[:, 0], values[:, 1:]))
    return found.params, found.se


def varx(**options):
    warnings.simplefilter("ignore", tvjax.EstimationWarning)
    sample = simulate(0)
    return tvjax.tvp_varx(
        sample.y, sample.z, lags=1, horizon=20, anchor=124, shock=1, **options
    ).explosive_share


def rows():
    y = tvjax.datasets.load("us_monetary").to_numpy() * [100, 100, 100, 100, 100, 1]
    ours, larger = (harness.measure(partial(with_tvjax, y, draws=n)) for n in (DRAWS, 10 * DRAWS))
    theirs = harness.measure_peer(partial(with_numpy, y), 1)
    harness.check_agreement(ours.answer, theirs.answer, tolerance=0.15)
    for name, found in zip(TARGETS, (with_tvjax(y, False), ours.answer), strict=True):
        print(f"{name}: GDP at 24 and 60 months is {found.round(3)}.")
        if np.abs(found - TARGETS[name][0]).max() > TARGETS[name][1]:
            raise SystemExit(f"That misses {TARGETS[name][0]}.")
    yield table.Row("`sign_svar`", ours, "NumPy", theirs.warm, larger, "draws")
    if importlib.util.find_spec("puremacro"):
        peer = harness.measure_peer(partial(with_puremacro, y), 1)
        print(f"puremacro accepts {peer.answer} draws in {peer.warm:.0f} s.")

    ours, larger = (harness.measure(partial(path, count)) for count in (2_000, 20_000))
    theirs = harness.measure_peer(partial(path, 2_000, numpy=True))
    harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-8)
    yield table.Row("`parameter_path`", ours, "SciPy", theirs.warm, larger)
    longer = partial(varx, num_warmup=10_000, num_samples=10_000, thinning=10)
    yield table.Row(
        "`tvp_varx`", harness.measure(varx), larger=harness.measure(longer), grows="sweeps"
    )


if __name__ == "__main__":
    table.show(rows())
