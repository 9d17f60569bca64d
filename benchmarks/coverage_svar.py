"""Coverage of `svar_iv`'s bands and size of its tests: python -m benchmarks.coverage_svar

The process is `tvjax.designs.drifting_svar`. Bands are judged against the true response at each
date, so smoothing bias counts against them. A failed date counts as a miss. Exits with 1 if a
figure with a target is outside it.

The default has 10,000 rows and checks the asymptotic theory. `--rows 1000` shows a sample of
macroeconomic size, where the delta method covers less than it should and misses its target.
"""

import argparse
import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np

import tvjax

LAGS, HORIZON, LAST_SHORT_HORIZON = 2, 12, 4
BANDWIDTHS = {1000: 60.0, 10_000: 250.0}  # about rows ** 0.6; `n_eff` is 210 and 890
LEVEL, TEST_SIZE, PORTMANTEAU_ORDER = 0.9, 0.05, 12
# The weak instrument's `strength` is about 3 at either length.
RELEVANCE = {1000: {"strong": 0.8, "weak": 0.1}, 10_000: {"strong": 0.8, "weak": 0.05}}
# Nine interior dates, then the two ends, where the window is one-sided.
PLACES = {"interior": slice(9), "ends": slice(9, None)}

ESTIMATORS = {
    "external, one s.d.": {"method": "external", "scale": "sd"},
    "external, unit": {"method": "external", "scale": "unit"},
    "internal, unit": {"method": "internal", "scale": "unit"},
    "internal, anchored": {"method": "internal", "scale": "unit", "anchor": "middle"},
}


def target(instrument: str, estimator: str, measure: str) -> tuple[float, float] | None:
    """The range that an average over interior dates must lie in, if there is one."""
    if (instrument, measure) == ("strong", "pointwise"):
        return 0.875, 0.925
    if (instrument, measure) == ("weak", "anderson_rubin") and estimator.endswith("unit"):
        return 0.86, 1.0
    return None


def contains(bands: tvjax.Bands, truth: jax.Array, kind: str) -> jax.Array:
    between = (bands.lower <= truth) & (truth <= bands.upper)
    if kind != "anderson_rubin":
        return between
    return jnp.where(bands.shape == 1, (truth <= bands.lower) | (bands.upper <= truth), between)


def replicate(
    key: jax.Array, relevance: jax.Array, estimator: str, rows: int
) -> dict[str, jax.Array]:
    """One sample's coverage rates, strength and rejections, each by date."""
    options, middle = ESTIMATORS[estimator], rows // 2 - 1
    options = options | {"anchor": middle} if "anchor" in options else options
    dates = np.array([*(np.arange(1, 10) * rows // 10 - 1), LAGS, rows - 1])
    sample = tvjax.designs.drifting_svar(key, rows=rows, relevance=relevance, horizon=HORIZON)
    fit = tvjax.svar_iv(
        sample.y,
        sample.z,
        lags=LAGS,
        horizon=HORIZON,
        bandwidth=BANDWIDTHS[rows],
        at=dates,
        **options,
    )
    truth = sample.irf[dates]
    estimated = np.ones(truth.shape, bool)  # false for a response that the scaling fixes
    if options["scale"] == "unit":
        base = np.full_like(dates, middle) if "anchor" in options else dates
        truth = truth / sample.irf[base, :1, :1]
        estimated[base == dates, 0, 0] = False

    outcomes = {"strength": fit.strength}
    for kind in ("pointwise", "anderson_rubin"):
        inside = contains(fit.bands(level=LEVEL, kind=kind), truth, kind)
        outcomes[kind] = jnp.mean(inside, axis=(1, 2), where=estimated)
        if kind == "pointwise":
            short = estimated & (np.arange(HORIZON + 1) <= LAST_SHORT_HORIZON)[:, None]
            name = f"pointwise, horizons 0-{LAST_SHORT_HORIZON}"
            outcomes[name] = jnp.mean(inside, axis=(1, 2), where=short)
    joint = fit.bands(level=LEVEL, kind="sup_t", draws=1000, key=jax.random.fold_in(key, 1))
    outcomes["sup_t"] = jnp.all(contains(joint, truth, "sup_t"), 1, where=estimated).mean(axis=1)
    if estimator == "external, unit":  # neither test depends on the scaling or the method
        tests = {
            "invertibility, F": fit.invertibility_test(),
            "invertibility, Wald": fit.invertibility_test(small_sample=False),
            "portmanteau": fit.portmanteau(PORTMANTEAU_ORDER),
        }
        outcomes |= {f"size: {name}": test.pvalue < TEST_SIZE for name, test in tests.items()}
    return outcomes


@functools.partial(jax.jit, static_argnames=("estimator", "rows"))
def _replicate_all(
    keys: jax.Array, relevance: jax.Array, estimator: str, rows: int
) -> dict[str, jax.Array]:
    return jax.lax.map(lambda key: replicate(key, relevance, estimator, rows), keys)


def simulate(
    instrument: str, estimator: str, rows: int, replications: int
) -> dict[str, np.ndarray]:
    """Each measure by replication and date."""
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), replications)
        return jax.device_get(_replicate_all(keys, RELEVANCE[rows][instrument], estimator, rows))


def mean_and_error(outcomes: np.ndarray) -> tuple[float, float]:
    """The mean over replications and dates. Only replications are independent."""
    by_replication = outcomes.mean(axis=1)
    return by_replication.mean(), by_replication.std(ddof=1) / np.sqrt(len(by_replication))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--rows", type=int, choices=BANDWIDTHS, default=10_000)
    arguments = parser.parse_args()
    rows, replications = arguments.rows, arguments.replications
    print(
        f"{replications} samples of {rows} rows, bandwidth {BANDWIDTHS[rows]:g}, "
        f"horizons 0-{HORIZON}, {LEVEL:.0%} bands, {TEST_SIZE:.0%} tests (Monte Carlo errors)"
    )
    print(f"{'':28}" + "".join(f"{place:>18}" for place in PLACES))
    passed = True
    for estimator in ESTIMATORS:
        for instrument in RELEVANCE[rows]:
            print(f"{estimator}, {instrument} instrument", flush=True)
            for measure, outcomes in simulate(instrument, estimator, rows, replications).items():
                cells = [mean_and_error(outcomes[:, dates]) for dates in PLACES.values()]
                line = f"  {measure:26}" + "".join(f"{m:10.3f} ({e:.3f})" for m, e in cells)
                if bounds := target(instrument, estimator, measure):
                    met = bounds[0] <= cells[0][0] <= bounds[1]
                    line += f"  {'pass' if met else 'FAIL'}: {bounds[0]} to {bounds[1]}"
                    passed &= met
                print(line)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
