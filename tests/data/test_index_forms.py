"""An index in any spelling, storage or zone is the same calendar, or is refused."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from tvjax import InputError, transforms
from tvjax.data.calendar import Calendar
from tvjax.data.countries import by_country
from tvjax.data.inputs import align
from tvjax.data.panels import align_panel
from tvjax.forecasting.history import History

COUNT = 44
Q = pd.period_range("1994Q2", periods=COUNT, freq="Q")
M = pd.period_range("1998-03", periods=COUNT, freq="M")
STARTS, ENDS = M.to_timestamp(), M.to_timestamp(how="end").normalize()
VALUES = np.arange(float(COUNT))
HOURS = pd.date_range("2020-10-24", periods=96, freq="h", tz="UTC")  # London's clocks go back


def arrow(values, kind=None):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(list(values), kind)))


QUARTER_FORMS = ["%Y-Q%q", "%Yq%q", "%Y:Q%q", "Q%q %Y", "%qQ%y", "%Y:%q", "%Y-0%q", "%Y.%q"]
MONTH_FORMS = ["%YM%m", "%b-%y", "%B %Y", "%Y%m", "%m/%Y", "%Y:%m", "%Y.%m"]
DAY_FORMS = ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%b %d, %Y", "%Y%m%d"]
FORMS = {
    **{form: (Q, Q.strftime(form)) for form in QUARTER_FORMS},
    **{form: (M, M.strftime(form)) for form in MONTH_FORMS},
    **{form: (M, STARTS.strftime(form)) for form in DAY_FORMS},
    "roman": (Q, pd.Index([f"{q.year}-{['I', 'II', 'III', 'IV'][q.quarter - 1]}" for q in Q])),
    "quarters by month": (Q, Q.asfreq("M").strftime("%b %Y")),
    "yyyymm": (M, 100 * M.year + M.month),
    "yyyyq": (Q, 10 * Q.year + Q.quarter),
    "yyyymmdd": (M, ENDS.strftime("%Y%m%d").astype(int)),
    "decimal quarters": (Q, Q.year + (Q.quarter - 1) / 4),
    "decimal months": (M, pd.Index(np.round(M.year + (M.month - 1) / 12, 3))),
    "float32 months": (M, (M.year + (M.month - 1) / 12).astype("float32")),
    "excel": (M, (STARTS - pd.Timestamp("1899-12-30")).days),
    "categorical stamps": (M, pd.CategoricalIndex(STARTS)),
    "categorical periods": (Q, pd.CategoricalIndex(Q)),
    "categorical text": (M, pd.CategoricalIndex(M.strftime("%b-%Y"))),
    "arrow stamps": (M, arrow(STARTS)),
    "arrow days": (M, arrow(ENDS.date, pa.date32())),
    "arrow zoned": (M, arrow(STARTS.tz_localize("Asia/Tokyo"))),
    "arrow text": (Q, arrow(Q.strftime("%Yq%q"))),
    "arrow dictionary": (Q, arrow(Q.astype(str), pa.dictionary(pa.int8(), pa.string()))),
    "mixed objects": (M, pd.Index([*STARTS[:9], *STARTS[9:].strftime("%Y-%m-%d")], dtype=object)),
}
every_form = pytest.mark.parametrize(("periods", "index"), FORMS.values(), ids=FORMS)


@every_form
def test_newest_first_is_sorted_and_a_skipped_date_is_a_gap(periods, index):
    y = pd.Series(VALUES, index).iloc[np.delete(np.arange(COUNT), 20)[::-1]]
    inputs = align({"y": y, "x": pd.Series(VALUES, periods)[5:]})
    assert_array_equal(inputs.series["y"][:, 0], np.where(VALUES == 20, np.nan, VALUES))
    assert_array_equal(inputs.series["x"][:, 0], np.where(VALUES < 5, np.nan, VALUES))
    as_second = align({"x": pd.Series(VALUES, periods), "y": y}).series["y"]
    assert_array_equal(as_second, inputs.series["y"])
    expected = [np.nan if v in (0, 21) else v - 1 for v in y]
    assert_array_equal(transforms.lag(y), expected)


@every_form
def test_a_row_is_found_by_its_own_label_and_by_its_period(periods, index):
    calendar = Calendar.of_index(index, "y")
    assert_array_equal(calendar.locate(list(periods.astype(str)), "at"), VALUES)
    if index[0] != "1994-02":  # alone, that is February
        assert_array_equal(calendar.locate(list(index), "at"), VALUES)
    rows = np.flatnonzero(periods.year == 2000)
    assert calendar.edges("2000", "sample") == (rows[0], rows[-1])


@every_form
def test_the_labels_that_follow_are_those_of_a_longer_sample(periods, index):
    whole, ahead = Calendar.of_index(index, "y"), Calendar.of_index(index[:30], "y").following(14)
    if ahead.dtype.kind == "f":
        np.testing.assert_allclose(ahead, whole.index[30:], rtol=0, atol=1e-3)
    else:
        assert list(ahead) == list(whole.index[30:])


@every_form
def test_panels_read_the_same_forms(periods, index):
    def long(dates):
        codes = [np.repeat([0, 1], COUNT), np.tile(np.arange(COUNT), 2)]
        rows = pd.MultiIndex(
            [["b", "a"], dates], codes, names=["country", "date"], verify_integrity=False
        )
        return pd.DataFrame({"v": np.r_[VALUES + 100, VALUES]}, rows)

    expected = np.column_stack([VALUES, VALUES + 100])
    inputs, _ = align_panel({"y": long(index)[::-1], "x": long(periods)}, None)
    assert_array_equal(inputs.series["y"][..., 0], expected)
    assert_array_equal(inputs.series["x"][..., 0], expected)
    assert_array_equal(align({"y": by_country(long(index)[::-1], None)[0]}).series["y"], expected)
    history = History.of(long(index)[::-1])
    assert list(history.rows(0, 2)["v"]) == [0, 1, 100, 101]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(1990, 1990 + COUNT).astype(str)),
        pd.CategoricalIndex(np.arange(1990, 1990 + COUNT)),
        pd.Index(np.arange(1990.0, 1990 + COUNT), name="year"),
    ],
)
def test_years_in_any_storage_are_a_calendar(index):
    inputs = align({"y": pd.Series(VALUES, index).drop(index[3])[::-1]})
    assert_array_equal(inputs.series["y"][:, 0], np.where(VALUES == 3, np.nan, VALUES))
    assert_array_equal(inputs.calendar.locate([1995, "1996"], "at"), [5, 6])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["1990m1", "1990m2", "1990m3", "Total"], "'Total' is not a date like '1990m1'"),
        (["1990m11", "1990m12", "1990m13"], "'1990m13' is not a date"),
        (["1990-Q1", "1990-Q2", "1990-07"], "mixed frequency"),
        (["01/02/2020", "03/04/2020", "05/06/2020"], "day or the month first.*to_datetime"),
        (["1992/93", "1991/92", "1990/91"], "run backwards"),
        (["2000-W03", "2000-W02", "2000-W01"], "run backwards"),
        (["1991H1", "1990H2", "1990H1"], "run backwards"),
        (["1990Q1", "1990-Q1", "1990Q2"], "duplicate dates"),
    ],
)
def test_doubtful_text_is_refused(labels, message):
    with pytest.raises(InputError, match=message):
        Calendar.of_index(pd.Index(labels), "y")


@pytest.mark.parametrize(
    "labels",
    [
        ["1990H1", "1990H2", "1991H1"],
        ["1990:1", "1990:2", "1991:1"],
        [1990.1, 1990.2, 1991.1, 1991.2],
        ["1999/00", "2000/01", "2001/02"],
        ["1990/51", "1990/52", "1991/01"],
        ["3", "1", "2"],
        [1250.5, 1400.25, 2100.0],
        [100, 200, 300],
    ],
)
def test_other_labels_stay_labels(labels):
    calendar = Calendar.of_index(pd.Index(labels), "y")
    assert list(calendar.index) == labels and calendar.periods is None


@pytest.mark.parametrize(
    ("label", "message"), [("1995-3", "month or a quarter"), ("03/04/1995", "day or the month")]
)
def test_an_ambiguous_label_is_refused(label, message):
    with pytest.raises(InputError, match=message):
        Calendar.of_index(Q, "y").locate(label, "at")


def matched(sample, index):
    y, x = (pd.Series(np.arange(float(len(one))), one) for one in (sample, index))
    return align({"y": y, "x": x.iloc[2:]}).series["x"][2:, 0]


DAYS = pd.date_range("2020-03-01", periods=96)
LONDON = HOURS.tz_convert("Europe/London")


@pytest.mark.parametrize(
    ("sample", "index"),
    [
        (HOURS, LONDON),
        (LONDON, LONDON),
        (LONDON, HOURS.tz_convert("Asia/Tokyo")),
        (HOURS, arrow(LONDON)),
        (HOURS, pd.Index([stamp.isoformat() for stamp in LONDON])),
        (HOURS, HOURS.tz_convert("Asia/Tokyo").astype(str)),
        (DAYS.tz_localize("UTC"), DAYS.tz_localize("UTC").tz_convert("America/New_York")),
        (DAYS.tz_localize("UTC"), DAYS.tz_localize("Europe/London")),
        (DAYS, DAYS.tz_localize("Asia/Tokyo")),
        (DAYS, (DAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York")),
        (STARTS.tz_localize("Europe/Rome"), STARTS.tz_localize("Europe/Rome").tz_convert("UTC")),
    ],
)
def test_zones_match_by_instant_and_days_by_date(sample, index):
    assert_array_equal(matched(sample, index), np.arange(2, len(sample)))
    assert_array_equal(matched(index, sample), np.arange(2, len(sample)))


@pytest.mark.parametrize(
    ("sample", "index"),
    [
        (HOURS.tz_localize(None), LONDON),
        (M, STARTS.tz_localize("Asia/Tokyo").tz_convert("UTC")),
        (M, STARTS.tz_localize("UTC").tz_convert("America/Phoenix")),
    ],
)
def test_a_zone_that_may_move_the_date_is_refused(sample, index):
    with pytest.raises(InputError, match=r"no time zone.*tz_convert"):
        matched(sample, index)


def test_a_zoned_label_names_an_instant():
    calendar = Calendar.of_index(LONDON, "y")
    assert_array_equal(calendar.locate(HOURS[[3, 24, 25]], "at"), [3, 24, 25])
    assert calendar.locate("2020-10-24T12:00+09:00", "at") == [3]
    assert calendar.edges("2020-10-25", "sample") == (23, 47)


def test_floats_match_through_noise_and_are_refused_through_rounding():
    weeks = 1990 + np.arange(60) / 52
    assert_array_equal(matched(weeks, np.nextafter(weeks, 0)), np.arange(2, 60))
    with pytest.raises(InputError, match="looks like rounding"):
        matched(weeks, weeks.round(3))
    months = 1990 + np.arange(60) / 12
    assert_array_equal(matched(months, months.round(2)), np.arange(2, 60))
    for coarse in (1990 + np.arange(20) / 4, np.arange(1990, 1995)):
        with pytest.raises(InputError, match="x are monthly"):
            matched(coarse, months)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("1970-06-30", periods=30, freq="YE-JUN"),
        pd.date_range("1970-04-01", periods=30, freq="YS-APR"),
        pd.date_range("1970-02-01", periods=30, freq="QS-FEB"),
        pd.date_range("1970-01-31", periods=30, freq="QE-JAN"),
        pd.date_range("1970-03-01", periods=30, freq="3MS"),
        pd.date_range("1970-06-30", periods=30, freq="6ME"),
        pd.date_range("1999-11-01", periods=30, freq="BME"),
        pd.date_range("1999-11-01", periods=30, freq="BMS"),
        pd.date_range("1999-11-01", periods=30, freq="BQE"),
        STARTS[:30] + pd.Timedelta(days=14),
        STARTS[:30].to_period("D"),
        M[:30].to_timestamp(how="end"),
        pd.date_range("2001-01-05 16:00", periods=30, freq="W-FRI", tz="Europe/Rome"),
        LONDON[:30],
    ],
    ids=lambda index: str(index[1]),
)
def test_forecasts_and_gaps_stay_on_the_grid(index):
    assert list(Calendar.of_index(index[:24], "y").following(6)) == list(index[24:])
    if index[1] != LONDON[1]:
        assert list(Calendar.of_index(index.delete([7, 20]), "y").index) == list(index)


@pytest.mark.parametrize(
    ("index", "label", "first", "last"),
    [
        (M, "2000Q2", "2000-04", "2000-06"),
        (M, "Q2 2000", "2000-04", "2000-06"),
        (M, pd.Period("2000", "Y"), "2000-01", "2000-12"),
        (M, np.datetime64("2000"), "2000-01", "2000-12"),
        (M, "1998", "1998-03", "1998-12"),
        (M, "2001", "2001-01", "2001-10"),
        (Q, "2000-02", "2000Q1", "2000Q1"),
        (Q, datetime.date(2000, 5, 5), "2000Q2", "2000Q2"),
        (Q.asfreq("Q-MAR"), "2000Q1", "2000Q1", "2000Q1"),
        (pd.bdate_range("1999-06-01", periods=600), "2000", "2000-01-03", "2000-12-29"),
        (pd.date_range("1999-06-04", periods=99, freq="7D"), "2000-02", "2000-02-04", "2000-02-25"),
        (M.year + (M.month - 1) / 12, 2000, "2000", "2000.92"),
    ],
)
def test_a_label_covers_all_of_its_rows(index, label, first, last):
    calendar = Calendar.of_index(index, "y")
    assert calendar.names(np.array(calendar.edges(label, "sample"))) == [first, last]


@pytest.mark.parametrize("form", ["whole", "own dates", "array"])
def test_a_date_that_the_lead_skips_keeps_a_weight(form):
    y = pd.Series(VALUES, Q).drop(Q[[10, 11]])
    whole = pd.Series(VALUES + 1, Q)
    weights = {"whole": whole, "own dates": whole[y.index], "array": y.to_numpy() + 1}[form]
    expected = whole if form == "whole" else whole.mask(~Q.isin(y.index), 10)
    assert_array_equal(align({"y": y}, weights).weights, expected)
