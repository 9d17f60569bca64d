"""Speed of `sign_svar`, `parameter_path` and `tvp_varx`: python -m benchmarks.speed_structural

The first needs the data set `us_monetary`, and is also timed against puremacro if that is
installed. Exits with 1 if the monetary responses miss their targets.
"""

import importlib.util
import sys
import warnings
from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, numpy_signs
from benchmarks.replicate_appendix_e import simulate
from tests.paths import twin

LAGS, HORIZON, DRAWS, EVENT = 12, 60, 4000, (177, 5)  # the funds rate in October 1979
SIGNS = {1: -1, 2: -1, 4: -1, 5: 1}
# GDP at 24 and 60 months from a separate implementation, and the tolerance.
TARGETS = {"Signs only": ([0.08, 0.02], 0.04), "With the narrative": ([-0.085, -0.115], 0.02)}


def gdp(median):
    return median[[24, 60], 0] * 0.25 / median[0, 5]


def with_tvjax(y, narrative=True):
    events = {"shock_signs": {EVENT[0]: 1}, "dominates": dict([EVENT])} if narrative else {}
    model = {"lags": LAGS, "horizon": HORIZON, "signs": SIGNS, "intercept": False}
    return gdp(tvjax.sign_svar(y, **model, **events, draws=DRAWS).irf)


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


def varx():
    warnings.simplefilter("ignore", tvjax.EstimationWarning)
    sample = simulate(0)
    return tvjax.tvp_varx(
        sample.y, sample.z, lags=1, horizon=20, anchor=124, shock=1
    ).explosive_share


def main():
    print(harness.describe_machine(), end="\n\n")
    y = tvjax.datasets.load("us_monetary").to_numpy() * [100, 100, 100, 100, 100, 1]
    ours = harness.measure(partial(with_tvjax, y), repeats=5)
    theirs = harness.measure(partial(harness.with_threads, partial(with_numpy, y), 1), repeats=1)
    harness.check_agreement(ours.answer, theirs.answer, tolerance=0.15)
    rows = [["sign_svar, 4,000 narrative draws", ours, ours], ["NumPy", theirs, ours]]
    for count in (2_000, 20_000):
        ours_path, numpy = (
            harness.measure(partial(path, count, flag), repeats=3) for flag in (0, 1)
        )
        harness.check_agreement(ours_path.answer, numpy.answer, tolerance=1e-8)
        rows += [
            [f"parameter_path, {count:,} rows", ours_path, ours_path],
            ["NumPy", numpy, ours_path],
        ]
    sampled = harness.measure(varx, repeats=1)
    rows.append(["tvp_varx, 500 rows, 2 chains of 2,000 sweeps", sampled, sampled])
    cells = [
        [n, one.first, f"{one.warm:.3g}", one.peak_gb, one.warm / base.warm]
        for n, one, base in rows
    ]
    header = ["", "First call (s)", "Warm call (s)", "Peak (GB)", "Against tvjax"]
    print(harness.markdown_table(header, cells), end="\n\n")
    if importlib.util.find_spec("puremacro"):
        peer = harness.measure(
            partial(harness.with_threads, partial(with_puremacro, y), 1), repeats=1
        )
        print(f"Accepted draws a second: tvjax {DRAWS / ours.warm:.0f}, ", end="")
        print(f"puremacro {peer.answer / peer.warm:.2g} ({peer.answer} in all).\n")
    found = dict(zip(TARGETS, (with_tvjax(y, False), ours.answer), strict=True))
    cells = [[name, *TARGETS[name], values.round(3)] for name, values in found.items()]
    print(
        harness.markdown_table(["GDP at 24 and 60 months", "Target", "Tolerance", "tvjax"], cells)
    )
    return int(any(np.abs(found[name] - aim).max() > most for name, (aim, most) in TARGETS.items()))


if __name__ == "__main__":
    sys.exit(main())
