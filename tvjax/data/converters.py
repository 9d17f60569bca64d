"""Readers that turn the authors' original files into the frames that `datasets.load` returns."""

from pathlib import Path

import numpy as np
import pandas as pd

_OIL_MARKET_COLUMNS = (
    "world_oil_production",
    "us_oil_production",
    "opec_oil_production",
    "wti_price",
    "refiner_cost",
    "crude_stocks_nsa",
    "crude_stocks_sa",
    "world_ip",
    "us_cpi",
    "us_manufacturing_ip",
    "us_mining_ip",
    "opec_surprise",
    "kilian_2008_shock",
    "kilian_activity",
    "gecon",
)

# Our column names, and the variables that hold them in Känzig's MATLAB file.
KAENZIG_LEVELS = {
    "wti_price": "POIL",
    "world_oil_production": "OILPROD",
    "world_oil_stocks": "OILSTOCKS",
    "world_ip": "WORLDIP",
    "us_ip": "IP",
    "us_cpi": "CPI",
}


def _months_from(first: str, table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.period_range(first, periods=len(table), freq="M"))


def _dated_months(table: pd.DataFrame, layout: str | None = None) -> pd.DataFrame:
    return table.set_axis(pd.to_datetime(table.index, format=layout).to_period("M"))


def oil_market(workbook: Path) -> pd.DataFrame:
    """Braun, Kapetanios and Marcellino's workbook."""
    table = pd.read_excel(workbook, sheet_name="Export", index_col=0)
    return _dated_months(table).set_axis(_OIL_MARKET_COLUMNS, axis="columns")


def us_industries(file: Path) -> pd.DataFrame:
    """Their extract of the G.17 release: the indices, then the weights in the same order."""
    table = pd.read_csv(file, index_col=0)
    codes = [header.split("NAICS=")[1].strip() for header in table if "NAICS=" in header]
    names = [f"{kind}_{code}" for kind in ("ip", "weight") for code in codes]
    return _dated_months(table, "%m/%d/%Y").set_axis(names, axis="columns")


def oil_kilian(series: Path, instrument: Path) -> pd.DataFrame:
    """Two undated text files that start in the same month; the instrument ends earlier."""
    names = ["oil_production_growth", "real_activity", "real_oil_price"]
    table = pd.DataFrame(np.loadtxt(series), columns=names)
    return _months_from("1973-02", table.assign(supply_shock_iv=pd.Series(np.loadtxt(instrument))))


def oil_kaenzig(levels: Path, workbook: Path) -> pd.DataFrame:
    """Känzig's levels over his sample, with the surprises and shocks of the same vintage."""
    from scipy.io import loadmat

    arrays = loadmat(levels)
    columns = {name: arrays[variable].ravel() for name, variable in KAENZIG_LEVELS.items()}
    table = _months_from("1960-01", pd.DataFrame(columns)).loc["1974-01":]
    sheet = _dated_months(pd.read_excel(workbook, sheet_name="Monthly", index_col=0), "%YM%m")
    # The workbook starts after the VAR's initial lags, before which there is no surprise.
    surprise = sheet.iloc[:, 0].reindex(table.index, fill_value=0.0)
    return table.assign(opec_surprise=surprise, news_shock=sheet.iloc[:, 1])
