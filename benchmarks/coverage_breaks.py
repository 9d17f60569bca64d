"""Size and coverage of `bai_perron`: python -m benchmarks.coverage_breaks

Regressors are standard normal and errors are AR(1). Size is at 5%, with no break. Coverage is of
90% intervals, after every coefficient rises by 1/sqrt(coefficients) in the middle of the sample.
"""

import numpy as np
from scipy.signal import lfilter

import tvjax
from benchmarks import harness

ROWS, REPLICATIONS, DRAWS, BURN_IN = 250, 500, 5000, 50
CELLS = [
    *[(size, trim, "iid", 0.0) for size in (1, 2, 5) for trim in (0.05, 0.15)],
    (1, 0.15, "iid", 0.5),
    *[(2, 0.15, "hac", persistence) for persistence in (0.0, 0.5)],
]


def study(size, trim, cov, persistence):
    rng, found = np.random.default_rng(0), []
    later, jump = np.arange(ROWS) >= ROWS // 2, size**-0.5

    def fit(y, x, draws=0):
        return tvjax.bai_perron(y, x if size > 1 else None, trim=trim, cov=cov, draws=draws)

    null = fit(rng.normal(size=ROWS), rng.normal(size=(ROWS, size - 1)), DRAWS)
    for _ in range(REPLICATIONS):
        x = rng.normal(size=(ROWS, size - 1))
        errors = lfilter([1], [1, -persistence], rng.normal(size=BURN_IN + ROWS))[BURN_IN:]
        stable, broken = fit(errors, x), fit(errors + jump * later * (1 + x.sum(axis=1)), x)
        low, high = broken.intervals(1)[0]
        ratios = (broken.coef[1, :, :2] - [0, jump]) / broken.se[1, :, :2]
        found.append(
            [
                stable.sup_f[0] > null.sup_f_critical[0],
                stable.stat > null.critical,
                broken.sequential[1] > null.sequential_critical[1],
                low <= ROWS // 2 - 1 <= high,
                np.mean(np.abs(ratios) <= 1.645),
            ]
        )
    return [f"{share:.3f}" for share in np.mean(found, axis=0)]


def main():
    header = ["Coefficients", "Trim", "`cov`", "AR(1)", "sup F(1)", "UDmax", "F(2 given 1)"]
    header += ["Date covered", "Coefficients covered"]
    print(harness.markdown_table(header, []))
    for cell in CELLS:
        print(harness.markdown_table(header, [[*cell, *study(*cell)]]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
