"""Ambiguous and faulty files are named, with the option that settles them."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tvjax
from tests.reading.test_forms import workbook


@pytest.fixture
def read(tmp_path):
    def of_text(text, **options):
        raw = text if isinstance(text, bytes) else text.replace(" / ", "\n").encode()
        (tmp_path / "data").write_bytes(raw)
        return tvjax.read_table(tmp_path / "data", **options)

    return of_text


LONG = "country,series,date,value / NA,a,2001,1 / NA,a,2000,2 / NA,b,2000,3 / US,a,2000,4"
TWO = workbook(a=[["date", "x"], [2000, 1], [2001, 2]], b=[["date", "x"], [2000, 3], [2001, 4]])


@pytest.mark.parametrize(
    ("text", "message", "options", "dates", "values"),
    [
        (
            "date,x / 01/02/2020,1 / 03/04/2020,2",
            "dayfirst=",
            {"dayfirst": True},
            "2020-02",
            [1, 2],
        ),
        ("date;x / 2000;1,234 / 2001;2,500", "decimal=", {"decimal": ","}, "2000", [1.234, 2.5]),
        ("date;x / 2000;1.234 / 2001;2.500", "decimal=", {"decimal": ","}, "2000", [1234, 2500]),
        (
            "date,x / 2000,1 / 2001,none given / 2002,3",
            "line 3.*missing='none given'",
            {"missing": "none given"},
            "2000",
            [1, np.nan, 3],
        ),
        (
            "x,y / NA,1.5 / 2,2.5",
            "start=",
            {"start": "1960-02", "freq": "Q"},
            "1960Q1",
            [np.nan, 2],
        ),
        ("x / 1950.3 / 1961.7", "start=", {"start": "1960Q2"}, "1960Q2", [1950.3, 1961.7]),
        ("x,y / 1,5 / 2,6", "date=False", {"date": False}, "0", [1, 2]),
        (
            "x,from,to / 1,2000Q1,2000Q2 / 2,2000Q2,2000Q3",
            "'from', 'to'.*date=",
            {"date": "to"},
            "2000Q2",
            [1, 2],
        ),
        ("x,a,b / 1,2000,12 / 2,2001,1", "date=", {"date": ["a", "b"]}, "2000-12", [1, 2]),
        (TWO, "'a', 'b'. Pass sheet=", {"sheet": "b"}, "2000", [3, 4]),
        (
            LONG,
            "lines 3 and 4.*unit= or pivot=",
            {"unit": "country", "pivot": "series"},
            "('NA'",
            [2, 1, 4],
        ),
    ],
    ids=range(11),
)
def test_an_option_settles_each_ambiguity(read, text, message, options, dates, values):
    with pytest.raises(tvjax.InputError, match=message):
        read(text)
    found = read(text, **options)
    assert str(found.index[0]).startswith(dates)
    assert_array_equal(found.iloc[:, 0], values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("just, some / words, here", "no row of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not text|neither text"),
        ("date,x / 2000-01,1 / 2000-13,2 / 2000-03,3", "line 3, '2000-13' is not a date"),
        ("date,x / 2OOO-01,1 / 2000-02,2 / 2000-03,3", "Line 2 has numbers, but '2OOO-01'"),
        ("date,x / 2000-01,1 / 2000-02,2 / 2OOO-03,3", "line 4, '2OOO-03' is not a date"),
        ("date,x / 2000-01,1 / ,2 / 2000-03,3", "line 3, there is no date"),
        ("date,x / 200001,1 / 2OOO02,2 / 200003,3", "line 3, '2OOO02' is not a date"),
        ("date,x / 2000Q1,1 / 2000Q2,2 / 2000M07,3", "line 4, '2000M07' is not a date like"),
        ("date,x / 2001-02-28,1 / 2001-02-29,2", "'2001-02-29' is not a date"),
        ("date,x / 2000Q1,1 / 2000Q2,2 / 2000Q1,3", "2000Q1 appears on lines 2 and 4"),
        ("date,x,x / 2000,1,2 / 2001,3,4", "Two columns are named 'x'"),
        ("date,x / 2000,1 / 2001,1,234 / 2002,3", "line 3 there are more numbers"),
        ("date;x / 2000;1,5 / 2001;2.5 / 2002;3,5", "holds '2.5'.*decimal mark"),
        ("date x y / 2000 1 2 / 2001 3 / 2002 5 6", "Line 3 has 2 cells where 3"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "-v7"),
    ],
    ids=range(16),
)
def test_faults_are_named(read, text, message):
    with pytest.raises(tvjax.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("date,1,10 / 2000,1,2 / 2001,3,4 / Average,2,3", ["1", "10"]),
        (",a,b / 2000-01,1,2 / ,a,b / 2000-02,3,4", ["a", "b"]),
        ('"","date","a","b" / "1","2000-01",1,2 / "2","2000-02",3,4', ["a", "b"]),
        ("a b / 2000-01 1 2 / 2000-02 3 4", ["a", "b"]),
        (",US,UK / date,gdp,gdp / 2000,1,2 / 2001,3,4", ["US gdp", "UK gdp"]),
        ("Name,Output,Prices / DATE,a,b / 2000,1,2 / 2001,3,4", ["a", "b"]),
        ("date,a,b / 2000,１,2 / 2001,3,4 / Total,4,6", ["a", "b"]),
        ("2000-01,1,2 / 2000-02,3,4", ["column 2", "column 3"]),
        ("year,quarter,a,b / 2000,Q3,1%,$2 / ,Q4,3 p,+4", ["a", "b"]),
        ("2020 / date,a,b / 2000,1,2 / 2001,3,4 /  / Other / date,a,b / 2000,9,9", ["a", "b"]),
        ("series,date,v / a,2000,1 / b,2000,2 / a,2001,3 / b,2001,4", ["a", "b"]),
    ],
    ids=range(11),
)
def test_other_layouts(read, text, columns):
    found = read(text, pivot="series" if text.startswith("series") else None)
    assert list(found) == columns and found.to_numpy().tolist() == [[1, 2], [3, 4]]
    assert isinstance(found.index, pd.PeriodIndex)


def test_a_long_file_is_a_panel_in_its_own_order(read):
    found = read("id,year,x / a,2001,1 / b,2001,2 / a,2000,3 / b,2000,4 / Total,,10")
    assert found.index.names == ["id", "date"] and found["x"].tolist() == [3, 1, 4, 2]


def test_likely_codes_and_short_lines_warn(read):
    text = "date,x / 2000,1.5 / 2001,-99.99 / 2002,-3"
    with pytest.warns(tvjax.EstimationWarning, match="missing=-99.99"):
        assert read(text)["x"].iloc[1] == -99.99
    assert_array_equal(read(text, missing=[-99.99])["x"], [1.5, np.nan, -3])
    assert read("date,x / 2000,980 / 2001,995 / 2002,999").attrs["notes"] == []
    with pytest.warns(tvjax.EstimationWarning, match="line 3, have fewer cells"):
        read("date,x,y / 2000,1,2 / 2001,3")


def test_size_limits_hold_after_decompression(read, monkeypatch, tmp_path):
    monkeypatch.setenv("TVJAX_FILE_LIMIT_MB", "0.004")
    hidden = gzip.compress(b"1\n" * 9000) + gzip.compress(b"1")
    for raw in (b"1\n" * 9000, gzip.compress(b"1\n" * 9000), hidden, TWO):
        with pytest.raises(tvjax.InputError, match="raise TVJAX_FILE_LIMIT_MB"):
            read(raw)
    for path, message in ((tmp_path, "folder"), (tmp_path / "none", "no such file"), (3, "path")):
        with pytest.raises(tvjax.InputError, match=message):
            tvjax.read_table(path)


@pytest.mark.parametrize(
    ("name", "shape", "gaps", "last"),
    [
        ("current.csv.gz", (729, 128), 948, ("2019-09", "INDPRO", 109.5174)),
        ("F-F_Research_Data_5_Factors_2x3.csv", (723, 6), 0, ("2023-09", "RF", 0.43)),
        (
            "oilSupplyNewsShocks_2023M12.xlsx",
            (588, 2),
            0,
            ("2023-12", "Oil supply news shock", 0.0630175),
        ),
        ("OilDataM.mat", (696, 6), 314, ("2017-12", "POIL", 57.88)),
        ("VIXCLS.csv", (7858, 1), 272, ("2020-02-13 00:00:00", "VIXCLS", 14.15)),
    ],
)
def test_real_downloads(papers_data, name, shape, gaps, last):
    if not (path := Path(papers_data, "raw", name)).exists():
        pytest.skip(f"needs raw/{name} among the papers' data")
    found = tvjax.read_table(path, sheet="Monthly" if name.endswith("xlsx") else None)
    assert found.shape == shape and found.isna().sum().sum() == gaps
    assert str(found.index[-1]) == last[0]
    assert found[last[1]].iloc[-1] == pytest.approx(last[2], abs=1e-7)
