"""Readers that turn the authors' original files into the frames that `datasets.load` returns."""

import gzip
import io
import itertools
from pathlib import Path
from types import ModuleType
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tvjax.errors import InputError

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

# Eurostat's names, and the OECD's codes.
_EURO_MEMBERS = {
    "Austria": "AUT",
    "Belgium": "BEL",
    "Germany": "DEU",
    "Spain": "ESP",
    "Estonia": "EST",
    "Finland": "FIN",
    "France": "FRA",
    "Greece": "GRC",
    "Ireland": "IRL",
    "Italy": "ITA",
    "Lithuania": "LTU",
    "Luxembourg": "LUX",
    "Latvia": "LVA",
    "Netherlands": "NLD",
    "Portugal": "PRT",
    "Slovakia": "SVK",
    "Slovenia": "SVN",
}

# Our column names, and those of the R package gravity.
GRAVITY_COLUMNS = {
    "exports": "flow",
    "partner_gdp": "gdp_d",
    "us_gdp": "gdp_o",
    "trade_agreement": "rta",
    "contiguous": "contig",
    "common_language": "comlang_off",
    "common_currency": "comcur",
}

_GERTLER_KARADI_COLUMNS = {
    "logip": "log_ip",
    "logcpi": "log_cpi",
    "gs1": "gs1",
    "gs2": "gs2",
    "ff": "fed_funds",
    "cm5yr": "gs5",
    "cm10yr": "gs10",
    "ebp": "ebp",
    "mortg_spread_m": "mortgage_spread",
    "cp3m_spread_m": "cp_spread",
    **{f"{name}_tc": name for name in ("mp1", "ff4", "ed2", "ed3", "ed4")},
}
_FORECAST_HORIZONS = range(5)

G7_COLUMNS = ("gdp_growth", "inflation", "short_rate_noisy")
G7_COUNTRIES = ("CAN", "DEU", "FRA", "ITA", "JPN", "GBR", "USA")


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


def g7(file: Path) -> pd.DataFrame:
    """Bai and others' undated matrix, which has three columns for each country in turn."""
    from scipy.io import loadmat

    values = loadmat(file)["data_panel"]
    quarters = pd.period_range("1973Q2", periods=len(values), freq="Q")
    index = pd.MultiIndex.from_product([G7_COUNTRIES, quarters])
    return pd.DataFrame(np.vstack(np.hsplit(values, len(G7_COUNTRIES))), index, list(G7_COLUMNS))


def g7_trade(file: Path) -> pd.DataFrame:
    """The G7's block of a 28-country matrix, which is labelled by two-letter codes."""
    plain = dict.fromkeys(("xts", "zoo"), lambda values, _: values)
    objects = _r_reader(file, "g7_trade_weights.csv").read_rda(file, constructor_dict=plain)
    matrix = objects["W.8016"].to_pandas()
    codes = ["CA", "DE", "FR", "IT", "JP", "GB", "US"]
    return pd.DataFrame(matrix.loc[codes, codes].to_numpy(), G7_COUNTRIES, G7_COUNTRIES)


def euro_phillips(prices: Path, unemployment: Path) -> pd.DataFrame:
    """Two long tables. The OECD's also holds quarters, years and rates by sex."""
    hicp = pd.read_excel(prices).replace({"geo": _EURO_MEMBERS}).set_index(["geo", "time_period"])
    rates = pd.read_csv(unemployment).query("SUBJECT == 'TOT' and FREQUENCY == 'M'")
    columns = {
        "hicp": hicp["obs_value"],
        "unemployment_rate": rates.set_index(["LOCATION", "TIME"])["Value"],
    }
    countries = list(_EURO_MEMBERS.values())
    months = pd.period_range("1998-01", "2022-12", freq="M")
    rows = pd.MultiIndex.from_product([countries, months.astype(str)])
    values = {name: series.reindex(rows).to_numpy() for name, series in columns.items()}
    return pd.DataFrame(values, pd.MultiIndex.from_product([countries, months]))


def hall_euler(file: Path) -> pd.DataFrame:
    """gretl's compressed XML, which has an element of text for each month."""
    root = ElementTree.fromstring(gzip.decompress(file.read_bytes()))
    rows = ["".join(month.itertext()).split() for month in root.iter("obs")]
    names = ["consumption_ratio", "ew_return", "vw_return"]
    return _months_from("1959-02", pd.DataFrame(np.array(rows, float), columns=names))


def _r_reader(file: Path, table: str) -> ModuleType:
    """The package that reads `file`, whose prepared form is `table`."""
    try:
        import rdata
    except ImportError as error:
        raise InputError(
            f"Reading {file.name} needs the package rdata. Install it, or set TVJAX_DATA to a "
            f"folder that holds {table}."
        ) from error
    return rdata


def us_monetary(file: Path) -> pd.DataFrame:
    """An R time series of five logs and the federal funds rate."""
    rdata = _r_reader(file, "uhlig_monetary_monthly.csv")
    plain = dict.fromkeys(("mts", "ts", "matrix", "array"), lambda values, _: values)
    values = np.asarray(rdata.read_rda(file, constructor_dict=plain)["monetary"])
    logs = ["real_gdp", "gdp_deflator", "commodity_prices"]
    logs += ["total_reserves", "nonborrowed_reserves"]
    names = [*(f"log_{name}" for name in logs), "fed_funds"]
    return _months_from("1965-01", pd.DataFrame(values, columns=names))


def us_labour(file: Path) -> pd.DataFrame:
    """An R data frame whose dates are years with a fraction: 1968.25 is 1968Q2."""
    table = _r_reader(file, "labor_bh_quarterly.csv").read_rda(file)["USLMData"]
    quarters = [f"{int(date)}Q{round(4 * (date % 1)) + 1}" for date in table["Date"]]
    values, names = table[["Wage", "Employment"]].to_numpy(), ["wage_growth", "employment_growth"]
    return pd.DataFrame(values, pd.PeriodIndex(quarters, freq="Q"), names)


def fomc_meetings(file: Path) -> pd.DataFrame:
    """A row per meeting or call, dated by its first day."""
    table = pd.read_csv(file, usecols=["begdate", "scheduled"], encoding="latin-1")
    days = pd.DatetimeIndex(pd.to_datetime(table.pop("begdate"), format="%m/%d/%Y"))
    return table.set_axis(days.to_period("D")).sort_index(kind="stable")


def gertler_karadi(file: Path) -> pd.DataFrame:
    """Their series, as Plagborg-Møller and Wolf distribute them."""
    table = pd.read_csv(file, index_col="date")[list(_GERTLER_KARADI_COLUMNS)]
    return _dated_months(table.rename(columns=_GERTLER_KARADI_COLUMNS))


def _long_forecasts(
    by_horizon: list[pd.DataFrame], quarters: pd.PeriodIndex, output: Path, prices: Path
) -> pd.DataFrame:
    """Stack the forecasts made in `quarters`, and add each target's first-release outcomes."""
    for horizon, table in enumerate(by_horizon):
        table.insert(0, "target_quarter", quarters + horizon)
    long = pd.concat(by_horizon, keys=_FORECAST_HORIZONS).sort_index(level=[1, 0])
    for name, file in {"gdp_growth": output, "inflation": prices}.items():
        first = pd.read_excel(file, sheet_name="DATA", skiprows=4, index_col=0)["First"]
        first.index = pd.PeriodIndex(first.index.str.replace(":", ""), freq="Q")
        long[f"{name}_first_release"] = first.reindex(long["target_quarter"]).to_numpy()
    return long


def greenbook(workbook: Path, output: Path, prices: Path) -> pd.DataFrame:
    """A sheet per variable, with a row per Greenbook and its quarter written as 1967.1."""
    codes = {"gdp_growth": "gRGDP", "inflation": "gPGDP", "unemployment": "UNEMP"}
    sheets = pd.read_excel(workbook, sheet_name=list(codes.values()), index_col="GBdate")
    lead = sheets["gRGDP"]
    days = pd.to_datetime(lead.index.astype(str), format="%Y%m%d").to_period("D")
    quarters = pd.PeriodIndex([f"{date:.1f}".replace(".", "Q") for date in lead["DATE"]], freq="Q")
    by_horizon = [
        pd.DataFrame(
            {f"{name}_forecast": sheets[code][f"{code}F{h}"] for name, code in codes.items()},
            lead.index,
        ).set_axis(days)
        for h in _FORECAST_HORIZONS
    ]
    long = _long_forecasts(by_horizon, quarters, output, prices)
    return long.dropna(how="all", subset=[f"{name}_forecast" for name in codes])


def spf(workbook: Path, output: Path, prices: Path) -> pd.DataFrame:
    """A sheet per variable, with a row per survey. The nowcast's column is numbered 2."""
    codes = {"gdp_growth": "RGDP", "inflation": "PGDP"}
    sheets = pd.read_excel(workbook, sheet_name=list(codes.values()))
    lead = sheets["RGDP"]
    quarters = pd.PeriodIndex.from_fields(year=lead["YEAR"], quarter=lead["QUARTER"], freq="Q")
    by_horizon = [
        pd.DataFrame(
            {f"{name}_forecast": sheets[c][f"d{c.lower()}{h + 2}"] for name, c in codes.items()}
        ).set_axis(quarters)
        for h in _FORECAST_HORIZONS
    ]
    return _long_forecasts(by_horizon, quarters, output, prices)


def us_exports(file: Path) -> pd.DataFrame:
    """The flows that start in the US, from an R data frame of all pairs of countries."""
    rdata = _r_reader(file, "gravity_us_exports.csv")
    readers = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    readers["tbl_df"] = readers["data.frame"]
    pairs = rdata.read_rda(file, constructor_dict=readers)["gravity_zeros"]
    table = pairs[pairs["iso_o"] == "USA"].set_index("distw").sort_index()
    return pd.DataFrame({ours: table[theirs] for ours, theirs in GRAVITY_COLUMNS.items()})


def goyal_welch(release_2019: Path, release_2021: Path) -> pd.DataFrame:
    """The 2019 release from 1926. Its bill rate runs a month late, so the next one's is added."""
    table, later = (
        pd.read_excel(file, sheet_name="Monthly", index_col=0)
        for file in (release_2019, release_2021)
    )
    names = {"Index": "sp500", "b/m": "bm", "CRSP_SPvw": "sp500_return"}
    names["CRSP_SPvwx"] = "sp500_return_ex_div"
    table = table.loc[192601:].drop(columns="csp").rename(columns=names).rename(columns=str.lower)
    table.insert(list(table).index("tbl") + 1, "tbl_2021_release", later["tbl"])
    return _dated_months(table.rename(index=str), "%Y%m")


def _first_french_table(file: Path) -> pd.DataFrame:
    """The monthly table that opens a file of French's library, up to the first blank line."""
    lines = itertools.takewhile(str.strip, file.read_text(encoding="latin-1").splitlines())
    table = pd.read_csv(io.StringIO("\n".join(lines)), index_col=0)
    return _dated_months(table.rename(index=str), "%Y%m")


def fama_french(factors: Path, by_size: Path, by_size_and_value: Path) -> pd.DataFrame:
    """The factors and the value-weighted portfolios. The deciles end the table of size sorts."""
    deciles = _first_french_table(by_size).iloc[:, -10:]
    tables = [_first_french_table(factors), deciles, _first_french_table(by_size_and_value)]
    names = ["mkt_rf", "smb", "hml", "rf", *(f"size_{decile}" for decile in range(1, 11))]
    names += [f"me{size}_bm{value}" for size in range(1, 6) for value in range(1, 6)]
    return pd.concat(tables, axis="columns").set_axis(names, axis="columns")
