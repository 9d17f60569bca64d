"""Published critical values against our nulls: python -m benchmarks.replicate_critical_values

Simulated nulls have their default number of draws, and a tolerance of 4%. Where tvjax computes a
p-value without simulation, it is taken at the published 5% value. Exits with 1 on a miss.
"""

import sys

import jax
import numpy as np

import tvjax
from benchmarks.replicate_gmm import Figure, report
from tvjax.forecasting.scores import bartlett_width, fixed_b_pvalue
from tvjax.paths.smoother import qll_pvalue


def simulated(name: str, published: float, ours: float) -> Figure:
    return Figure(name, published, 0.04 * published, float(ours), None, f"{published}")


def giacomini_rossi() -> list[Figure]:
    losses = np.random.default_rng(0).normal(size=1000)
    return [
        simulated(
            f"Giacomini and Rossi (2010), window of {window / 1000} of the sample",
            published,
            tvjax.fluctuation_test(losses, window=window).critical_value(0.05),
        )
        for window, published in {100: 3.393, 300: 3.012}.items()
    ]


def bai_perron() -> list[Figure]:
    """A trim of 0.15, with one coefficient and with three."""
    data = np.random.default_rng(0).normal(size=(100, 3))
    mean, three = tvjax.bai_perron(data[:, 0]), tvjax.bai_perron(data[:, 0], data[:, 1:])
    cells = {
        "1 coefficient, sup F(1)": (8.58, mean.sup_f_critical[0]),
        "3 coefficients, sup F(1)": (13.98, three.sup_f_critical[0]),
        "3 coefficients, sup F(2)": (11.99, three.sup_f_critical[1]),
        "3 coefficients, sup F(3)": (10.39, three.sup_f_critical[2]),
        "3 coefficients, UDmax": (14.23, three.critical),
        "3 coefficients, F(2 given 1)": (15.72, three.sequential_critical[1]),
    }
    return [simulated(f"Bai and Perron, {name}", *cell) for name, cell in cells.items()]


def pvalues() -> list[Figure]:
    with jax.enable_x64(True):
        pvalue = jax.jit(qll_pvalue, static_argnums=2)
        found = {
            f"Elliott and Müller (2006), p-value of {value}, {count} parameters": float(
                pvalue(value, count, 5)
            )
            for count, value in {1: -8.36, 2: -14.32, 5: -30.60}.items()
        }
    width = bartlett_width(89)
    critical = np.polyval([-0.5324, 0.416, 2.9694, 1.96], width / 89)
    name = f"Kiefer and Vogelsang (2005), p-value of {critical:.3f}, 89 origins"
    found[name] = float(fixed_b_pvalue(critical, 89, width))
    return [Figure(name, 0.05, 0.006, ours, None, "0.05") for name, ours in found.items()]


if __name__ == "__main__":
    sys.exit(report([*giacomini_rossi(), *bai_perron(), *pvalues()]))
