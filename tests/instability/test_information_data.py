"""The forecast data sets are the same from the original layouts and from prepared tables."""

import numpy as np
import pandas as pd
import pytest

from tvjax import datasets
from tvjax.data import converters


@pytest.fixture
def releases(tmp_path):
    files = [tmp_path / "output.xlsx", tmp_path / "prices.xlsx"]
    for file, first in zip(files, ([1.5, 2.5], [3.5, 4.5]), strict=True):
        table = pd.DataFrame({"Date": ["1999:Q4", "2000:Q1"], "First": first, "Second": 0.0})
        table.to_excel(file, sheet_name="DATA", startrow=4, index=False)
    return files


def workbook(file, sheets):
    with pd.ExcelWriter(file) as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
    return file


def test_greenbooks_are_matched_to_their_targets(releases, tmp_path, monkeypatch):
    sheets = {
        code: {"DATE": [1999.4], "GBdate": [19990929]}
        | {f"{code}F{h}": 10 * i + h if h < 3 else np.nan for h in range(5)}
        for i, code in enumerate(["gRGDP", "gPGDP", "UNEMP"])
    }
    frame = converters.greenbook(workbook(tmp_path / "fed.xlsx", sheets), *releases)
    assert frame["target_quarter"].astype(str).tolist() == ["1999Q4", "2000Q1", "2000Q2"]
    assert frame.loc[1].iloc[0, 1:].tolist() == [1, 11, 21, 2.5, 4.5]
    frame = frame.rename_axis(["horizon", "date"])
    frame.to_csv(tmp_path / "greenbook_forecasts.csv")
    monkeypatch.setenv("TVJAX_DATA", str(tmp_path))
    pd.testing.assert_frame_equal(datasets.load("greenbook"), frame, check_dtype=False)


def test_the_surveys_second_column_is_its_nowcast(releases, tmp_path):
    sheets = {
        code: {"YEAR": [1999], "QUARTER": [4]}
        | {f"d{code.lower()}{n}": 10 * i + n for n in range(2, 7)}
        for i, code in enumerate(["RGDP", "PGDP"])
    }
    frame = converters.spf(workbook(tmp_path / "spf.xlsx", sheets), *releases)
    assert frame.loc[0].iloc[0].tolist() == [pd.Period("1999Q4"), 2, 12, 1.5, 3.5]


@pytest.mark.parametrize(
    ("name", "shape"), [("gertler_karadi", (396, 15)), ("greenbook", (2294, 6)), ("spf", (1105, 5))]
)
def test_the_papers_data_have_their_documented_size(name, shape, papers_data):
    assert datasets.load(name).shape == shape
