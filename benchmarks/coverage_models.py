"""Coverage of the ready moment models: python -m benchmarks.coverage_models

Each is fitted to its own drifting design, local linear and two-step, with an Epanechnikov kernel
whose bandwidth is 0.4 of the sample. Bands are at 95%, like `coverage_gmm`'s, which has the MA(1)
and linear IV models. A failed date is a miss and a rejection. There are no targets.
"""

import numpy as np

from benchmarks.coverage_regress import Table, inside, rates, rejects, run
from tvjax import designs, models

# The design, its rows, the model, and the fields of a sample that it takes.
MODELS = {
    "`arch`": (designs.drifting_arch, 1000, models.arch, ["y"]),
    "`euler`": (designs.drifting_euler, 240, models.euler, ["consumption_growth", "returns"]),
    "`gravity`": (designs.drifting_gravity, 160, models.gravity, ["trade", "x"]),
    "`linear_sdf`": (designs.drifting_sdf, 600, models.linear_sdf, ["returns", "factors"]),
}


def ready_models(replications: int = 300) -> Table:
    """Coverage is of the parameter that is covered least often at that date."""
    yield "Model", "Rows", "Middle", "Last row", "J size, middle", "Last row", "Failed dates"
    for name, (design, rows, model, fields) in MODELS.items():
        at, covered, rejected, failed = [rows // 2, rows - 1], [], [], []
        smoothing = {"bandwidth": 0.4 * rows, "kernel": "epanechnikov", "degree": 1, "at": at}
        for key in range(replications):
            sample = design(key, rows=rows)
            fit = model(*(getattr(sample, field) for field in fields), **smoothing)
            covered.append(inside(fit.bands(0.95), sample.params[at]))
            failed.append(~fit.ok)
            if fit.j_test is not None:
                rejected.append(rejects(fit.j_test.pvalue))
        worst = np.array(covered)[:, [0, 1], np.mean(covered, axis=0).argmin(axis=1)]
        sizes = rates(rejected) if rejected else ["", ""]
        yield name, rows, *rates(worst), *sizes, f"{np.mean(failed):.1%}"


if __name__ == "__main__":
    run(__doc__, ready_models)
