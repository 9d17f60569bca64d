"""Reproduce published IV-SVAR results: python -m benchmarks.replicate_svar

Prints each target beside our value, and exits with 1 if any is outside its tolerance. The data
come from `tvjax.datasets`, that is from TVJAX_DATA or from the authors' repositories.
"""

import argparse
import math
import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.stats import f

import tvjax

TABLE_1_DATES = ["1977-07", "1986-05", "1995-02", "2003-12", "2012-09", "2021-06"]
TABLE_1_WALD = [96.32, 78.49, 74.70, 81.32, 100.89, 137.11]
TABLE_1_F_PVALUES = [0.20, 0.49, 0.57, 0.44, 0.15, 0.01]
TABLE_2 = [332.47, 228.76, 164.28, 141.41, 161.57, 212.82]
# Loading on the shock and standard deviation of the noise, from Braun et al.'s files.
INSTRUMENTS = {"strong": (0.86, 0.0638), "weak": (0.4818, 0.7152)}


class Figure(NamedTuple):
    """A target and our value. Names that end in * are not published (see `FOOTNOTE`)."""

    name: str
    target: float
    ours: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return bool(abs(self.ours - self.target) <= self.tolerance)


FOOTNOTE = "* Not published: the target comes from a separate implementation of the same formulas."


def kilian_data() -> tuple[pd.DataFrame, pd.Series]:
    data = tvjax.datasets.load("oil_kilian").loc[:"2004-09"]
    variables = ["oil_production_growth", "real_activity", "real_oil_price"]
    return data[variables], data["supply_shock_iv"]


def oil_levels(data: pd.DataFrame, others: list[str]) -> pd.DataFrame:
    """100 times the logs of the real oil price and of `others`."""
    price = (data["wti_price"] / data["us_cpi"]).rename("real_oil_price")
    return 100 * np.log(pd.concat([price, data[others]], axis=1))


def braun_data() -> tuple[pd.DataFrame, pd.Series]:
    data = tvjax.datasets.load("oil_market").loc["1974-01":]
    world = ["world_oil_production", "crude_stocks_sa", "world_ip"]
    y = oil_levels(data, [*world, "us_manufacturing_ip", "us_mining_ip"])
    return y, data["opec_surprise"].fillna(0.0)


def montiel_olea() -> list[Figure]:
    """Montiel Olea, Stock and Watson (2021): real oil price after a supply shock"""
    fit = tvjax.svar_iv(*kilian_data(), lags=24, horizon=12, scale="unit")
    sets = fit.bands(level=0.95, kind="anderson_rubin")
    columns = {
        "response": (fit.irf, -0.1400, -0.0697),
        "standard error": (fit.se, 0.1070, 0.1571),
        "Anderson-Rubin lower": (sets.lower, -0.4505, -0.5322),
        "Anderson-Rubin upper": (sets.upper, 0.9774, 1.5474),
    }
    return [Figure("strength", 4.3988, float(fit.strength), 2e-4)] + [
        Figure(f"{name}, horizon {horizon}", target, values[horizon, 2], 2e-4)
        for name, (values, *targets) in columns.items()
        for horizon, target in zip((0, 12), targets, strict=True)
    ]


def kaenzig() -> list[Figure]:
    """Känzig (2021): oil supply news"""
    data = tvjax.datasets.load("oil_kaenzig")
    y = oil_levels(
        data, ["world_oil_production", "world_oil_stocks", "world_ip", "us_ip", "us_cpi"]
    )
    fit = tvjax.svar_iv(y, data["opec_surprise"], lags=12, horizon=24, scale="unit", size=10.0)
    gaps = (0.611186 * fit.shocks() - data["news_shock"]).to_numpy()[12:]

    var = tvjax.var(y, lags=12)
    history = np.stack([y.shift(lag).to_numpy()[12:] for lag in range(1, 13)], axis=1)
    fitted = var.intercept[0] + np.einsum("tlj,lj->t", history, var.coefs[:, 0])
    residual, z = (
        y["real_oil_price"].to_numpy()[12:] - fitted,
        data["opec_surprise"].to_numpy()[12:],
    )
    first_stage, rows = tvjax.regress(residual, z), len(z)
    explained = first_stage.params[1] ** 2 * z.var() / residual.var()
    white_f = (first_stage.params[1] / first_stage.se[1]) ** 2
    return [
        Figure("largest gap to his shock series", 0.0, np.abs(gaps).max(), 1e-5),
        Figure("first-stage F", 22.67, (rows - 2) * explained / (1 - explained), 0.005),
        Figure("first-stage HC1 F", 10.55, white_f * (rows - 2) / rows, 0.005),
        Figure("first-stage R-squared, %", 4.22, 100 * explained, 0.005),
        Figure("strength *", 10.158, float(fit.strength), 5e-4),
        Figure("US production, horizon 24 *", -0.9105, fit.irf[24, 4], 5e-5),
    ]


def covid_dummies(y: pd.DataFrame) -> pd.DataFrame:
    """The paper says that they end in June 2022; the authors' files run them to December."""
    months = pd.period_range("2020-02", "2022-12", freq="M")
    return pd.DataFrame({str(month): y.index == month for month in months}, y.index, dtype=float)


def braun_application() -> list[Figure]:
    """Braun, Kapetanios and Marcellino (2025): Table 1 and the oil-price impact"""
    y, z = braun_data()
    dummies = covid_dummies(y)
    fit = tvjax.svar_iv(y, z, lags=13, horizon=0, exog=dummies, bandwidth=150, at=TABLE_1_DATES)
    wald = fit.invertibility_test(small_sample=False).stat
    return [
        *(
            Figure(f"Wald statistic, {date}", target, ours, 0.01)
            for date, target, ours in zip(TABLE_1_DATES, TABLE_1_WALD, wald, strict=True)
        ),
        Figure("oil-price impact, 2003-12", 6.2, fit.irf[3, 0, 0], 0.1),
        Figure("oil-price impact, 2003-12 *", 6.264, fit.irf[3, 0, 0], 5e-4),
    ]


def braun_corrected() -> list[Figure]:
    """Braun et al.: Table 1 with zero weights for the dummies, and Table 2"""
    y, z = braun_data()
    dummies = covid_dummies(y)
    model = {"lags": 13, "horizon": 0, "bandwidth": 150, "at": TABLE_1_DATES}
    printed = tvjax.svar_iv(y, z, exog=dummies, **model)
    fit = tvjax.svar_iv(y, z, weights=1 - dummies.sum(axis=1), **model)
    serial = printed.portmanteau(26)
    rows = {
        "Table 1, p-values of F, published": TABLE_1_F_PVALUES,
        "  its Wald statistics against F(78, 406)": f.sf(np.divide(TABLE_1_WALD, 78), 78, 406),
        "  against F(78, 58)": f.sf(np.divide(TABLE_1_WALD, 78), 78, 58),
        "  corrected F, with zero weights": fit.invertibility_test().pvalue,
        "Table 2, published": TABLE_2,
        "  ours, rescaled by H / n_eff": serial.stat * 150 / printed.n_eff,
        "  ours": serial.stat,
        "  its p-values": serial.pvalue,
    }
    for name, values in rows.items():
        print(f"  {name:42}" + "".join(f"{value:9.2f}" for value in values))
    wald = fit.invertibility_test(small_sample=False).stat
    return [
        Figure("impact in 2021-06, dummies *", 4.24, printed.irf[5, 0, 0], 0.01),
        Figure("with zero weights *", 4.63, fit.irf[5, 0, 0], 0.01),
        Figure("Wald statistic there *", 115, wald[5], 1),
    ]


def braun_bandwidth() -> list[Figure]:
    """Braun et al.'s data to 2019: their 190 needs the targets restricted to nonzero surprises"""
    y, z = (data.loc[:"2019-12"] for data in braun_data())
    fit = tvjax.svar_iv(y, z, lags=13, horizon=0, bandwidth="cv", at="2003-12")
    return [Figure("cross-validated bandwidth *", 246, float(fit.bandwidth), 0.5)]


def calibrated_process() -> dict[str, np.ndarray]:
    """The kernel VAR(3) on Kilian's data, rotated so that its first shock is a supply shock."""
    y, _ = kilian_data()
    path = tvjax.var(y, lags=3, bandwidth=100)
    direction = np.linalg.solve(np.linalg.cholesky(tvjax.var(y, lags=3).sigma), [1.0, 1.0, -1.0])
    rotation = np.linalg.qr(direction[:, None], mode="complete").Q
    rotation *= np.sign(rotation[:, 0] @ direction)
    impact = np.linalg.cholesky(path.sigma) @ rotation
    return {"coefs": path.coefs, "impact": impact, "intercept": path.intercept}


def braun_coverage(replications: int = 5000) -> list[Figure]:
    """Braun et al., Figures 2 and 4: coverage of 95% bands for one-s.d. responses, in percent"""
    process = calibrated_process()
    rows = len(process["impact"])
    at = np.array([math.ceil(rows / 2), math.ceil(3 * rows / 4)]) - 1

    def covered(key: jax.Array, relevance: jax.Array) -> jax.Array:
        sample = tvjax.designs.simulate_svar(key, **process, relevance=relevance, horizon=20)
        fit = tvjax.svar_iv(sample.y, sample.z, lags=3, horizon=20, bandwidth=100.0, at=at)
        bands = fit.bands(level=0.95)
        return (bands.lower <= sample.irf[at]) & (sample.irf[at] <= bands.upper)

    @jax.jit
    def coverage(keys: jax.Array, relevance: jax.Array) -> jax.Array:
        return 100 * jax.lax.map(lambda key: covered(key, relevance), keys).mean(axis=0)

    rates = {}
    for name, (loading, noise) in INSTRUMENTS.items():
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(0), replications)
            rates[name] = np.asarray(coverage(keys, loading / math.hypot(loading, noise)))
        for row, table in zip(at, rates[name], strict=True):
            horizon, variable = np.unravel_index(table.argmin(), table.shape)
            error = math.sqrt(table.min() * (100 - table.min()) / replications)
            print(
                f"  {name} instrument, t = {row + 1}: mean {table.mean():.1f}, worst "
                f"{table.min():.1f} ({error:.1f}) for variable {variable + 1}, horizon {horizon}"
            )
    return [Figure("Figure 2, worst coverage at T/2", 85, rates["strong"][0].min(), 5)]


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    # Kilian's instrument is weak, which is the point of Montiel Olea et al.'s example.
    warnings.simplefilter("ignore", tvjax.EstimationWarning)
    print(f"{'':36}{'target':>12}{'ours':>12}{'tolerance':>11}")
    passed = True
    braun = braun_application, braun_corrected, braun_bandwidth, braun_coverage
    for study in (montiel_olea, kaenzig, *braun):
        print(study.__doc__, flush=True)
        for figure in study():
            name, target, ours, tolerance = figure
            verdict = "pass" if figure.passed else "FAIL"
            print(f"  {name:34}{target:12.6g}{ours:12.6g}{tolerance:11.0e}  {verdict}")
            passed &= figure.passed
    print(FOOTNOTE)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
