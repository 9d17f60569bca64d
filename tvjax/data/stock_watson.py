"""Stock and Watson's (2016) panel: deflated, averaged to quarters and made stationary."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

TABLES = tuple(
    f"stock_watson_{part}.csv" for part in ("series", "monthly_1", "monthly_2", "quarterly")
)

_FIRST, _LAST = "1959Q3", "2014Q4"  # second differences use up two quarters
_CODES = {"Tcode": "transform_code", "Defcode": "deflator_code", "Include": "include_code"}
_MONTHLY_DEFLATORS = {1: "pcepi", 2: "pcepilfe"}
_QUARTERLY_DEFLATORS = {1: "pcectpi", 2: "jcxfe", 3: "gdpctpi"}
# For each transform code, whether to take logs and how often to difference.
TRANSFORM_CODES = {1: (0, 0), 2: (0, 1), 3: (0, 2), 4: (1, 0), 5: (1, 1), 6: (1, 2)}


def from_workbook(file: Path) -> pd.DataFrame:
    """The authors' workbook, in which each sheet has rows of codes above its data."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown extension", UserWarning)
        sheets = pd.read_excel(file, sheet_name=["Monthly", "Quarterly"], index_col=0)
    levels, codes = [], []
    for sheet, frequency in zip(sheets.values(), "MQ", strict=True):
        sheet.columns = sheet.columns.str.strip().str.lower().str.replace(".", "_")
        codes.append(sheet.loc[list(_CODES)].rename(index=_CODES).T)
        data = sheet.iloc[list(sheet.index).index("CatCode") + 1 :]
        data.index = pd.to_datetime(data.index, errors="coerce").to_period(frequency)
        levels.append(data[data.index.notna()].apply(pd.to_numeric, errors="coerce"))
    return _stationary_panel(pd.concat(codes), *levels)


def from_tables(series: Path, first: Path, second: Path, quarterly: Path) -> pd.DataFrame:
    """The prepared `TABLES`: the codes, two files of monthly levels and one of quarterly levels."""

    def dated(file: Path, frequency: str) -> pd.DataFrame:
        table = pd.read_csv(file, index_col="date")
        return table.set_axis(pd.PeriodIndex(table.index, freq=frequency))

    codes = pd.read_csv(series, index_col="series", usecols=["series", *_CODES.values()])
    monthly = dated(first, "M").join(dated(second, "M"))
    try:
        return _stationary_panel(codes, monthly, dated(quarterly, "Q"))
    except KeyError as error:
        raise ValueError(f"{series.name} needs the unknown series or code {error}") from error


def _stationary_panel(
    codes: pd.DataFrame, monthly: pd.DataFrame, quarterly: pd.DataFrame
) -> pd.DataFrame:
    codes = codes[codes["include_code"] > 0].astype(int)
    columns = {}
    for name, code in codes.iterrows():
        is_monthly = name in monthly
        table = monthly if is_monthly else quarterly
        level = table[name].astype(float)
        if code["deflator_code"]:
            deflators = _MONTHLY_DEFLATORS if is_monthly else _QUARTERLY_DEFLATORS
            level = level / table[deflators[code["deflator_code"]]]
        if is_monthly:
            level = level.groupby(level.index.asfreq("Q")).sum(min_count=3) / 3
        logged, differences = TRANSFORM_CODES[code["transform_code"]]
        values = np.log(level) if logged else level
        for _ in range(differences):
            values = values.diff()
        columns[name] = values
    panel = pd.DataFrame(columns).loc[_FIRST:_LAST]
    panel.attrs.update({kind: codes[kind].to_dict() for kind in ("include_code", "transform_code")})
    return panel
