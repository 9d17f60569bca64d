"""Stata's value labels, time zones in files, and cells far from a sheet's table."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tvjax

pytestmark = pytest.mark.filterwarnings("error::tvjax.EstimationWarning")
YEARS = np.arange(1990, 1996)


def stata(path, labels, **columns):
    file = path / "data.dta"
    pd.DataFrame(columns, dtype="int16").to_stata(file, write_index=False, value_labels=labels)
    return file


@pytest.mark.parametrize(
    "labels", [{0: "none"}, {0: "no", 1: "yes"}, {0: "10", 1: "20"}, {0: "same", 1: "same"}]
)
def test_labelled_values_stay_numbers(tmp_path, labels):
    table = tvjax.read_table(stata(tmp_path, {"war": labels}, year=YEARS, war=YEARS % 2))
    assert_array_equal(table["war"], YEARS % 2)
    assert table.attrs["value_labels"] == {"war": labels}


def test_a_label_for_no_answer_warns_until_it_is_declared(tmp_path):
    file = stata(tmp_path, {"x": {7: "Refused"}}, year=YEARS, x=[1, 2, 7, 4, 5, 6])
    with pytest.warns(tvjax.EstimationWarning, match=r"7 \('Refused'\).*missing="):
        tvjax.read_table(file)
    for missing in ("Refused", 7):
        assert_array_equal(tvjax.read_table(file, missing=missing)["x"], [1, 2, np.nan, 4, 5, 6])


def test_encoded_units_and_dates_are_read_by_their_labels(tmp_path):
    labels = {"land": {1: "DE", 2: "FR"}, "t": {1: "1990q1", 2: "1990q2", 3: "1990q3"}}
    labels["flag"] = {0: "final", 1: "early"}
    columns = {"t": [1, 2, 3] * 2, "land": [1, 1, 1, 2, 2, 2], "flag": [0, 0, 1] * 2}
    file = stata(tmp_path, labels, **columns, x=range(6))
    for options in ({}, {"unit": "land"}):
        assert tvjax.read_table(file, **options).loc[("FR", "1990Q3")].tolist() == [1, 5]
    assert tvjax.read_table(file, pivot="land").to_dict("list") == {
        "DE": [0, 1, 2],
        "FR": [3, 4, 5],
    }


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_hours_keep_their_instants(tmp_path, suffix):
    hours = pd.date_range("2020-10-24", periods=60, freq="h", tz="UTC", name="time")
    table = pd.DataFrame({"x": np.arange(60.0)}, hours.tz_convert("Europe/London"))
    getattr(table, f"to_{suffix}")(file := tmp_path / f"hours.{suffix}")
    assert list(tvjax.read_table(file).index) == list(hours)


def workbook(path, extra="", sheets=("data",)):
    """A small table, with `extra` rows of XML under it."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, name in enumerate(sheets):
        sheet = book.create_sheet(name)
        for row in [("year", "x"), *((int(year), number + 0.5) for year in YEARS)]:
            sheet.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path / "book.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"</sheetData>", f"{extra}</sheetData>".encode())
            )
    return path / "book.xlsx"


def note(column, row):
    cell = f'<c r="{column}{row}" t="inlineStr"><is><t>Source</t></is></c>'
    return f'<row r="{row}">{cell}</row>'


def test_a_cell_beyond_any_sheet_is_refused(tmp_path):
    with pytest.raises(tvjax.InputError, match="below row 1,048,576"):
        tvjax.read_table(workbook(tmp_path, note("A", 2_000_000_000)))
    with pytest.raises(tvjax.InputError, match="damaged"):
        tvjax.read_table(workbook(tmp_path, note("ZZZZZZZ", 9)))


@pytest.mark.parametrize(("column", "row"), [("A", 1_048_576), ("XFD", 9)])
def test_a_note_at_the_edge_of_a_sheet_is_skipped(tmp_path, column, row):
    table = tvjax.read_table(workbook(tmp_path, note(column, row)))
    assert table.to_dict("list") == {"x": [0.5] * 6}


def test_a_sheet_named_by_a_number_is_not_taken_for_a_position_in_silence(tmp_path):
    file = workbook(tmp_path, sheets=("1", "2", "2020"))
    assert tvjax.read_table(file, sheet=2020)["x"].iloc[0] == 2.5
    with pytest.warns(tvjax.EstimationWarning, match="sheet=1 is taken as a position"):
        tvjax.read_table(file, sheet=1)


def test_a_far_cell_in_text_is_refused(tmp_path):
    (file := tmp_path / "far.csv").write_text(
        "year,x\n1990,1\n1991,2\n1992,3" + "," * 10**6 + "note"
    )
    with pytest.raises(tvjax.InputError, match="One line has 1,000,002 cells"):
        tvjax.read_table(file)
    file.write_text("year,x\n1990,1\n1991,2\n1992,3" + "\n" * 2_000_000 + "note")
    with pytest.raises(tvjax.InputError, match="empty lines in a row"):
        tvjax.read_table(file)
