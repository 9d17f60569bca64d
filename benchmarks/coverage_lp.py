"""Coverage of `lp`'s 90% bands: python -m benchmarks.coverage_lp

y(t) = rho y(t-1) + x(t) + e(t), where x is endogenous and z is its instrument. Without
`relevance`, the shock is observed and fitted by least squares.
"""

import jax
import jax.numpy as jnp
import numpy as np

import tvjax
from benchmarks import harness

LAGS, BURN_IN = 4, 50


def coverage(*, rows, horizon, samples, rho=0.8, relevance=None, draws=2000, **options):
    """The share of true responses inside each kind of band; for sup-t, of whole curves."""
    truth = rho ** np.arange(horizon + 1.0)[:, None]

    def replicate(key):
        z, error, noise = jax.random.normal(key, (3, BURN_IN + rows), jnp.float32).astype(float)
        x = z if relevance is None else relevance * z + 0.8 * error + 0.6 * noise
        y = jax.lax.scan(lambda last, push: (rho * last + push,) * 2, 0.0, x + error)[1]
        z = None if relevance is None else z[BURN_IN:]
        fit = tvjax.lp(y[BURN_IN:], x[BURN_IN:], z=z, horizon=horizon, lags=LAGS, **options)
        rates = {}
        for kind in ("pointwise", "sup_t", "anderson_rubin")[: 2 + (z is not None)]:
            bands = fit.bands(0.9, kind, draws=draws)
            inside = (bands.lower <= truth) & (truth <= bands.upper)
            inside = inside if bands.shape is None else inside ^ (bands.shape == 1)
            rates[kind] = inside.all() if kind == "sup_t" else inside.mean()
        return rates

    keys = jax.random.split(jax.random.key(0), samples)
    found = jax.jit(lambda keys: jax.lax.map(replicate, keys))(keys)
    return {kind: float(np.mean(rates)) for kind, rates in found.items()}


DESIGNS = {
    "Observed shock": {},
    "The same, 21 HAC lags": {"hac_lags": 21},
    "The same, 1,000 rows": {"rows": 1000},
    "Unit root, in levels": {"rho": 1.0},
    "Unit root, difference=True": {"rho": 1.0, "difference": True},
    "Strong instrument": {"relevance": 1.0},
    "Weak instrument (F near 2)": {"relevance": 0.07},
}


def main():
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, design in DESIGNS.items():
        rates = coverage(**{"rows": 250, "horizon": 20, "samples": 1000, **design})
        rows.append([name, *(rates.get(k, "") for k in ("pointwise", "sup_t", "anderson_rubin"))])
    print(harness.markdown_table(["", "Pointwise", "Sup-t", "Anderson-Rubin"], rows))


if __name__ == "__main__":
    main()
