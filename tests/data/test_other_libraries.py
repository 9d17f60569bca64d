"""Polars, Arrow and xarray data are matched by their dates, as pandas data are."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tvjax import InputError, transforms
from tvjax.data.inputs import align
from tvjax.data.panels import align_panel
from tvjax.data.series import labelled_series
from tvjax.data.tables import by_label
from tvjax.forecasting.history import History

DATES = pd.date_range("2000-01-01", periods=12, freq="MS", name="time")
WIDE = pd.DataFrame({"a": np.arange(12.0), "b": np.arange(12.0) ** 2}, DATES)
LONG = pd.concat({"DE": WIDE, "FR": -WIDE}, names=["country"])
FORMS = {
    "polars stamps": lambda frame: pl.from_pandas(frame.reset_index()),
    "polars days": lambda frame: pl.from_pandas(frame.reset_index()).cast({"time": pl.Date}),
    "polars text": lambda frame: pl.from_pandas(frame.reset_index().astype({"time": str})),
    "arrow": lambda frame: pa.Table.from_pandas(frame.reset_index()),
    "dataset": lambda frame: frame.to_xarray(),
    "array, variables first": lambda frame: frame.to_xarray().to_dataarray(),
}
every_form = pytest.mark.parametrize("convert", FORMS.values(), ids=FORMS)


@every_form
def test_rows_are_matched_by_date(convert):
    inputs = align({"y": convert(WIDE[:10][::-1]), "x": convert(WIDE[2:])}, convert(WIDE[["a"]]))
    assert inputs.names["y"] == ("a", "b") and list(inputs.calendar.index) == list(DATES[:10])
    assert_array_equal(inputs.series["y"], WIDE[:10])
    assert_array_equal(inputs.series["x"], WIDE[2:].reindex(DATES[:10]))
    assert_array_equal(inputs.weights, WIDE["a"][:10])
    assert_array_equal(transforms.diff(convert(WIDE[::-1])), WIDE.diff()[::-1])
    assert_array_equal(History.of(convert(WIDE[::-1])).rows(0, 3), WIDE[:3])


@every_form
def test_panels_are_matched_by_unit_and_date(convert):
    later = LONG[LONG.index.get_level_values("time") > DATES[0]]
    inputs, units = align_panel({"y": convert(LONG[::-1]), "x": convert(later)}, None)
    expected = np.stack([WIDE, -WIDE], axis=1)
    assert list(units.index) == ["DE", "FR"]
    assert_array_equal(inputs.series["y"], expected)
    assert_array_equal(inputs.series["x"][1:], expected[1:])
    assert np.isnan(inputs.series["x"][0]).all()
    inputs, countries = labelled_series(convert(LONG), "country")
    assert countries == ("DE", "DE", "FR", "FR")
    assert_array_equal(inputs.series["y"], expected.reshape(12, 4))


def test_an_array_of_units_by_dates_is_a_panel():
    inputs, _ = align_panel({"y": LONG["b"].to_xarray(), "x": WIDE["a"].to_xarray()}, None)
    assert_array_equal(inputs.series["y"][..., 0], np.column_stack([WIDE["b"], -WIDE["b"]]))
    assert_array_equal(inputs.series["x"][:, 1, 0], WIDE["a"])


@pytest.mark.parametrize("dates", [DATES, DATES.strftime("%Ym%m"), 100 * DATES.year + DATES.month])
def test_dates_beside_a_dimension_count(dates):
    x = xr.DataArray(WIDE["a"].to_numpy()[::-1], {"date": ("row", dates[::-1].to_numpy())}, "row")
    assert_array_equal(align({"y": WIDE, "x": x}).series["x"][:, 0], WIDE["a"])


def test_data_without_dates_are_arrays():
    values = WIDE.to_numpy()
    for data in (pl.from_pandas(WIDE), xr.DataArray(values), pl.Series(values[:, 0])):
        inputs = align({"y": data})
        assert not inputs.calendar.labelled
        assert_array_equal(inputs.series["y"][:, 0], values[:, 0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pl.DataFrame({"year": [1992, 1991], "a": [1.0, 2.0]}), "'year'.*dates or a variable"),
        (pl.from_pandas(WIDE.assign(release=DATES).reset_index()), "several columns of dates"),
        (pl.from_pandas(LONG.droplevel(0).reset_index()), "duplicate dates"),
        (pl.from_pandas(WIDE).lazy(), "collect"),
        (LONG.to_xarray().to_dataarray().expand_dims("draw"), "has the dimensions"),
    ],
)
def test_unclear_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        align({"y": data})


def test_labelled_values_are_put_in_order():
    table = pd.DataFrame([[1, 2], [3, 4]], ["b", "a"], ["a", "b"])
    assert_array_equal(by_label(table, ("a", "b"), "sigma"), [[3, 4], [1, 2]])
    assert_array_equal(by_label(pd.Series([5, 6]), ("a", "b"), "mean"), [5, 6])
    with pytest.raises(InputError, match="mean is labelled a, c"):
        by_label(pd.Series([5, 6], ["a", "c"]), ("a", "b"), "mean")
    assert labelled_series(WIDE, pd.Series({"b": "FR", "a": "DE"}))[1] == ("DE", "FR")


def test_neither_library_is_imported():
    program = (
        "import sys, pandas; from tvjax.data.inputs import align; align({'y': pandas.Series([1])});"
        "sys.exit('polars' in sys.modules or 'xarray' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
