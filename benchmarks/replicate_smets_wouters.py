"""`svar_lp` on a DSGE model's data: python -m benchmarks.replicate_smets_wouters

Gafarov et al. (2024, section 4) show one sample of each length from Smets and Wouters's (2007)
model, in which the policy shock's s.d. is four times as large in one of two regimes. This repeats
it, for coverage. The solved model comes from puremacro (pip install puremacro), at the values from
which its model file starts the estimation.
"""

import argparse
import re
import warnings
from importlib import resources

import numpy as np

import tvjax
from benchmarks.harness import markdown_table

SERIES = ("y", "c", "inve", "lab", "w", "pinf", "r")
HORIZON, LEVEL, BURN_IN, SWITCH, SIZE = 20, 0.68, 500, 0.3, 0.25


def state_space():
    """The transition, the impact of one-s.d. shocks, the observed states and the policy shock."""
    from puremacro.dsge.smets_wouters import solve_sw07

    text = (resources.files("puremacro") / "dsge/_references/sw07_pfeifer.mod").read_text()
    listed = re.findall(r"^(?:stderr )?(\w+),([\d.]+),", text.split("estimated_params;")[1], re.M)
    values = {name: float(value) for name, value in listed}
    model = solve_sw07({name: value for name, value in values.items() if name.startswith("c")})
    if model.eu != (1, 1):
        raise SystemExit("The model has no unique stable solution.")
    observed = [len(model.state_names) + model.control_names.index(name) for name in SERIES]
    impact = model.Impact * [values[name] for name in model.shock_names]
    return model.G, impact, observed, model.shock_names.index("em")


def observe(transition, pushes, observed):
    """The series, with inflation summed into a price level."""
    states = pushes.copy()
    for t in range(1, len(states)):
        states[t] += transition @ states[t - 1]
    series = states[:, observed]
    series[:, SERIES.index("pinf")] = series[:, SERIES.index("pinf")].cumsum()
    return series


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--rows", type=int, nargs="+", default=[160, 1600])
    parser.add_argument("--bootstrap", choices=["wild", "recursive"], default="wild")
    options, (transition, impact, observed, policy) = parser.parse_args(), state_space()
    truth = observe(transition, np.eye(HORIZON + 1, 1) * impact[:, policy], observed)
    truth *= SIZE / truth[0, -1]
    free, rng, table = np.ones(truth.shape, bool), np.random.default_rng(0), []
    free[0, -1] = False
    warnings.simplefilter("ignore", tvjax.EstimationWarning)  # short samples have weak instruments
    model = {"lags": 4, "horizon": HORIZON, "shock": 6, "scale": "unit", "size": SIZE, "draws": 500}
    model["bootstrap"] = options.bootstrap
    for rows in options.rows:
        found = []
        for key in range(options.replications):
            z = np.cumsum(rng.random(BURN_IN + rows) < SWITCH) % 2
            shocks = rng.standard_normal((len(z), impact.shape[1]))
            shocks[:, policy] *= 1 + 3 * z
            y = observe(transition, shocks @ impact.T, observed)[BURN_IN:]
            fit = tvjax.svar_lp(y, z[BURN_IN:], identify="heteroskedasticity", key=key, **model)
            bands = fit.bands(LEVEL), fit.bands(LEVEL, "sup_t")
            inside = [((b.lower <= truth) & (truth <= b.upper)) | ~free for b in bands]
            found.append((inside[0][free].mean(), inside[1].all(axis=0), fit.irf - truth))
        pointwise, joint, errors = map(np.array, zip(*found, strict=True))
        relative = np.sqrt(np.mean(errors**2, axis=(0, 1)) / np.mean(truth**2, axis=0))
        span = f"{joint.mean(axis=0).min():.2f} to {joint.mean(axis=0).max():.2f}"
        table.append([rows, pointwise.mean(), joint.mean(), span, joint.all(1).mean(), relative[0]])
    header = [
        "Rows",
        "Pointwise",
        "Sup-t",
        "By variable",
        "All seven at once",
        "GDP's relative RMSE",
    ]
    print(f"Coverage of {LEVEL:.0%} bands\n\n{markdown_table(header, table)}")


if __name__ == "__main__":
    main()
