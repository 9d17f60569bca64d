"""Bad input is refused before anything compiles, by an error that names the cause."""

import jax
import numpy as np
import pandas as pd
import pytest

import tvjax
from tests.economy import OPTIONS, economy

Y, Z = economy()


def regress(y, **options):
    return tvjax.regress(Z, y, **options)


def var(y, **options):
    return tvjax.var(y, **{"lags": 2, **options})


def svar_iv(y, z=Z, **options):
    return tvjax.svar_iv(y, z, **{**OPTIONS, **options})


def with_value(value):
    y = Y.astype(type(value) if isinstance(value, float) else object)
    y.loc["1980Q3", "gdp"] = value
    return y


BAD_DATA = {
    "collinear": (Y.assign(sum=Y.rate + 2 * Y.gdp), r"'sum'\] is collinear with .*rate.*gdp"),
    "repeated": (Y.assign(copy=Y.gdp), r"'copy'\] is collinear with .\['gdp'\] on"),
    "constant": (Y.assign(level=0.1), r"'level'\] is constant"),
    "infinite": (with_value(np.inf), "'gdp' of . is infinite at 1980Q3"),
    "text": (Y.assign(country="US"), "'country' of . is not numeric"),
    "one text cell": (with_value("n/a"), "'gdp' of . is not numeric: it holds 'n/a' at 1980Q3"),
    "dates as a column": (Y.assign(day=Y.index.to_timestamp()), "'day' of . is not numeric"),
    "empty column": (Y.assign(void=np.nan), "'void' of . has no value"),
    "duplicate dates": (pd.concat([Y, Y.iloc[[8]]]), "duplicate dates: 1972Q1"),
    "duplicate names": (Y.set_axis(["a", "a"], axis=1), "several columns named 'a'"),
    "three axes": (np.ones((160, 2, 2)), r"shape \(160, 2, 2\)"),
    "complex": (Y.to_numpy() * 1j, "not numeric"),
    "no rows": (Y.iloc[:0], "some data"),
    "few rows": (Y.iloc[:3], "Too few rows"),
}
BAD_OPTIONS = [
    *(
        ({"bandwidth": h}, "bandwidth must be")
        for h in (0, -5.0, np.nan, np.inf, "auto", True, [9])
    ),
    ({"bandwidth": 20, "kernel": "gausian"}, "Did you mean 'gaussian'"),
    ({"bandwidth": 20, "kernel": lambda v: 1 if v < 1 else 0}, "jax.numpy"),
    ({"bandwidth": 20, "kernel": lambda v: 1 - v * v}, "zero or more"),
    ({"bandwidth": 20, "degree": -1}, "degree must be"),
    ({"bandwidth": 20, "at": "2030Q1"}, "at='2030Q1' is not in the sample"),
    ({"bandwidth": 20, "at": 5}, "not row numbers"),
    ({"bandwidth": 20, "at": []}, "at is empty"),
    ({"bandwidth": 20, "u": [0.5, 1.5]}, "u must hold fractions"),
    ({"bandwidth": 20, "u": 0.5, "at": "1980Q1"}, "not both"),
    ({"at": "1980Q1"}, "at needs a bandwidth"),
    ({"degree": 1}, "degree needs a bandwidth"),
    ({"hac_lags": 1.5}, "hac_lags must be"),
    ({"hac_lags": 160}, "hac_lags=160"),
    ({"weights": -np.ones(160)}, "weights is negative at 1970Q1"),
    ({"weights": pd.Series(1.0, Y.index[:-1])}, "weights is missing at 2009Q4"),
    ({"weights": np.zeros(160)}, "all zero"),
    ({"weights": np.ones(9)}, "weights has 9 rows"),
    ({"dtype": "float16"}, "dtype='float16'"),
]
ESTIMATORS = pytest.mark.parametrize("estimator", [regress, var, svar_iv])


@ESTIMATORS
@pytest.mark.parametrize(("y", "message"), BAD_DATA.values(), ids=BAD_DATA)
def test_bad_data(estimator, y, message):
    with pytest.raises(tvjax.InputError, match=message):
        estimator(y)


@ESTIMATORS
@pytest.mark.parametrize(("options", "message"), BAD_OPTIONS)
def test_bad_smoothing(estimator, options, message):
    with pytest.raises(tvjax.InputError, match=message):
        estimator(Y, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "lags must be"),
        ({"lags": 60}, "at most lags=52"),
        ({"lags": 10**9}, "at most lags=52"),
        ({"horizon": -1}, "horizon must be"),
        ({"horizon": 10**6}, "GB, over the limit of"),
        ({"method": "extrenal"}, "Did you mean 'external'"),
        ({"scale": "std"}, "Did you mean 'sd'"),
        ({"shock": "GDP"}, "Did you mean 'gdp'"),
        ({"shock": 2}, "shock must be a whole number from 0 to 1"),
        ({"size": np.nan}, "size must be"),
        ({"cumulative": "no"}, "True or False"),
        ({"anchor": "1980Q1", "bandwidth": 20}, "anchor needs scale='unit'"),
        ({"anchor": "1980Q1", "scale": "unit"}, "anchor needs a bandwidth"),
        ({"anchor": ["1980Q1", "1981Q1"], "scale": "unit", "bandwidth": 20}, "one date"),
        ({"z": Y}, "z must be one series"),
        ({"z": None}, "z is None"),
        ({"z": Z * 0}, r"z\['surprise'\] is constant"),
        ({"z": Z.iloc[:3]}, "the instrument z needs"),
        ({"z": Z.to_numpy()[5:]}, "z has 155 rows and y has 160"),
        (
            {"z": Z.set_axis(pd.period_range("1970-01", periods=160, freq="M"))},
            "monthly.*quarterly",
        ),
        ({"z": Y.gdp, "method": "internal"}, r"y\['gdp'\] is collinear with z"),
        ({"exog": Y.gdp.shift(2).rename("old")}, r"'old'\] is collinear with lag 2 of y\['gdp"),
        ({"exog": pd.Series(1.0, Y.index)}, "intercept is already included"),
    ],
)
def test_bad_svar_options(options, message):
    with pytest.raises(tvjax.InputError, match=message):
        svar_iv(Y, **options)


def test_gaps_that_leave_too_few_rows_are_explained():
    with pytest.raises(tvjax.InputError, match="gap also removes"):
        var(Y.drop(Y.index[2::3]))


def test_a_redundant_instrument_is_named():
    instruments = pd.DataFrame({"one": Z, "two": 3 * Z + 1})
    with pytest.raises(tvjax.InputError, match=r"z\['two'\] is collinear with z\['one'\]"):
        tvjax.regress(Y.gdp, Y.rate, z=instruments)
    with pytest.raises(tvjax.InputError, match="List every instrument"):
        tvjax.regress(Z.shift(), Y, z=Z)


def test_the_memory_limit_can_be_moved(monkeypatch):
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "0.00001")
    with pytest.raises(tvjax.InputError, match="TVJAX_MEMORY_LIMIT_GB"):
        var(Y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, n: tvjax.var(y, lags=n), "lags fixes the shape"),
        (lambda y, n: tvjax.var(y[:4], lags=2), "Too few rows"),
        (lambda y, n: tvjax.var(y, lags=2, bandwidth=y[0]), "one number"),
        (lambda y, n: tvjax.var(y, lags=2, dtype="float64"), "JAX_ENABLE_X64"),
        (lambda y, n: tvjax.var(y, lags=2).summary(), "outside jit"),
    ],
)
def test_shapes_are_checked_under_tracing(call, message):
    with jax.enable_x64(False), pytest.raises(tvjax.InputError, match=message):
        jax.eval_shape(call, Y.to_numpy(), 2)
