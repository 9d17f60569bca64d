"""A table reads back the same in whatever form it was saved, and damage is only ever bad input."""

import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.io import savemat

import tvjax
from tests.reading import forms

EXTRAS = ["titles", "notes", "units", "codes", "empty rows", "empty columns", "newest first"]
NUMBERS = [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]
MISSING = ["", ".", ":", "NA", "#N/A", "n/a", " ", "NaN", ".."]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms")

    def of_bytes(raw, name="table", **options):
        (path / name).write_bytes(raw)
        return tvjax.read_table(path / name, **options)

    return of_bytes


@st.composite
def written(draw, missing=MISSING, numbers=NUMBERS, extras=EXTRAS):
    freq = draw(st.sampled_from(list(forms.DATES)))
    frame = forms.table(draw(st.integers(0, 999)), freq, columns=draw(st.integers(1, 3)))
    form = draw(
        st.sampled_from([*forms.DATES[freq], *forms.DAYS, *["two columns"] * (freq in "MQ")])
    )
    (decimal, group), end = draw(st.sampled_from(numbers)), draw(st.booleans())
    options = {"decimal": decimal, "group": group, "missing": draw(st.sampled_from(missing))}
    chosen = draw(st.sets(st.sampled_from(extras)))
    return frame, forms.dressed(*forms.cells(frame, form, end=end, **options), chosen), chosen


@settings(max_examples=300)
@given(
    written(),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_delimited_text(read, case, delimiter, encoding, newline, zipped):
    frame, lines, extras = case
    found = read(forms.as_bytes(lines, delimiter, encoding, newline, zipped))
    assert_frame_equal(found, frame, rtol=1e-14)
    assert found.attrs.get("transform_codes") == (
        dict.fromkeys(frame, 5) if "codes" in extras else None
    )
    assert bool(found.attrs.get("skipped")) == bool(extras & {"titles", "notes", "units", "codes"})


@settings(max_examples=60)
@given(written(["NA", "."], NUMBERS[:4], ["notes", "newest first", "empty rows"]))
def test_text_in_aligned_columns(read, case):
    frame, lines, _ = case
    quoted = [[f'"{c}"' if " " in c and len(c) > 8 else c for c in line] for line in lines]
    text = "\n".join("".join(f"  {cell:>12}" for cell in line) for line in quoted)
    assert_frame_equal(read(text.encode()), frame, rtol=1e-14)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


@settings(max_examples=40)
@given(written(numbers=NUMBERS[:1]), st.booleans())
def test_workbooks(read, case, typed):
    def as_typed(cell):
        try:
            return float(cell) if typed and cell != "NaN" else cell or None
        except ValueError:
            return cell or None

    frame, lines, _ = case
    notes = [["About these data"], ["Vintage", 2020]]
    found = read(workbook(Notes=notes, Data=[list(map(as_typed, line)) for line in lines]))
    assert_frame_equal(found, frame, rtol=1e-14)
    assert found.attrs["sheet"] == "Data"


def saved(frame, kind):
    file, stamps = io.BytesIO(), frame.to_timestamp(how="end")
    stamps.index = stamps.index.normalize()
    if kind == "xlsx":
        stamps.to_excel(file)
    elif kind == "dta":
        stamps.to_stata(file, convert_dates={"date": "tq"}, version=117)
    elif kind == "parquet":
        frame.to_parquet(file)
    elif kind == "mat":
        columns = {name: frame[name].to_numpy() for name in frame}
        savemat(file, columns | {"dates": frame.index.year + (frame.index.quarter - 1) / 4})
    elif kind == "zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table.csv", frame.to_csv())
    else:
        return forms.as_bytes(
            forms.dressed(*forms.cells(frame, "1965Q3"), EXTRAS), zipped=kind == "gz"
        )
    return file.getvalue()


PLAIN = forms.table(0, "Q", columns=1)
KINDS = ["xlsx", "dta", "parquet", "mat", "zip", "csv", "gz"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_format(read, kind):
    assert_frame_equal(read(saved(PLAIN, kind), f"table.{kind}"), PLAIN)


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_files_are_read_or_refused(read, kind):
    rng, raw, refused = np.random.default_rng(0), saved(PLAIN, kind), 0
    for trial in range(2 if kind == "mat" else 40):
        damaged = np.frombuffer(raw, np.uint8).copy()
        damaged[rng.integers(len(raw), size=4)] = rng.integers(256, size=4)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", tvjax.EstimationWarning)
                read(
                    damaged[: rng.integers(len(raw)) if trial % 2 else None].tobytes(), f"t.{kind}"
                )
        except tvjax.InputError as error:
            assert "\n" not in str(error) and not (kind == "csv" and error.__cause__)
            refused += 1
    assert refused


def test_a_matlab_struct_with_a_matrix_and_its_names(read):
    frame, file = forms.table(0, "M", columns=2).set_axis(["gdp", "cpi"], axis=1), io.BytesIO()
    dates = np.array([f"{p.year}M{p.month:02}" for p in frame.index], object)
    names = np.array(["gdp", "cpi"], object)
    savemat(
        file, {"us": {"data": frame.to_numpy(), "names": names, "when": dates}, "w": np.ones(5)}
    )
    found = read(file.getvalue(), "kit.mat")
    assert_frame_equal(found, frame)
    assert "Skipped the variable w, of shape (5, 1)." in found.attrs["notes"]
