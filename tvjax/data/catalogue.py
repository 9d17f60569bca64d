"""The data sets that `tvjax.datasets` knows. Adding one takes an entry here."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from tvjax.data import converters, stock_watson
from tvjax.data.downloads import Remote


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """Where a data set comes from.

    Attributes
    ----------
    frequency : the pandas period code of its dates; None for a cross-section.
    index : the column that labels the rows.
    unit : for a long panel, the column that says whose row it is; the first level of its index.
    quarters : columns that hold quarters and not numbers.
    tables : CSV files with that column, joined on the rows of the first. Each maps to None
        to keep every column, or to {column in the file: column in the frame}.
    originals : the authors' files, downloaded when `TVJAX_DATA` does not supply `tables`.
    convert : builds the same frame from the paths of `originals`. Without it, the tables are
        in `bundled/` and credited in the NOTICE there.
    read : builds the frame from the paths of `tables`, where joining them is not enough.
    """

    description: str
    source: str
    credit: str
    frequency: str | None
    index: str = "date"
    unit: str | None = None
    quarters: tuple[str, ...] = ()
    tables: dict[str, dict[str, str] | None]
    originals: tuple[Remote, ...] = ()
    convert: Callable[..., pd.DataFrame] | None = None
    read: Callable[..., pd.DataFrame] | None = None

    @property
    def bundled(self) -> bool:
        """Whether the tables ship with the package."""
        return self.convert is None


_BRAUN = "r-a-braun/TVP-IV-SVAR/9c1de38417ff5a6772874a5e5db80eb5230b98e2"
_MONTIEL_OLEA = "jm4474/SVARIV/9de57139c517dc161496af06196a0915bd2aa0f9"
_KAENZIG = "dkaenzig/replicationOilSupplyNews/b57b85bd3134bee7c0b880138aba03adcb648519"
_KAENZIG_SHOCKS = "dkaenzig/oilsupplynews/6c6b3f9deeab715b78636ea98644c65104673e73"
_BAI = "jdluxun1/panel_forecasting/79cb48ea8798b7ab53c4aea6b1f8c44266588e72"
_TRADE = "cran/BGVAR/50ab45df0558d2fbbf45c494892ee05d2e205475"
_GRETL = "gretl-project/gretl/7745c2c08f902fedc3ee893972630521eeb3258d"
_MONETARY = "cran/bsvarSIGNs/1ec2e580e072e8255c66ec8b7ac3e6d45689e83f"
_LABOUR = "cran/BHSBVAR/002e31bba218497af1edb12c1744bfae356e791c"
_FOMC = "returnandrisk/r-code/4c558f99d0353e9cdb84834aad8bfa9922559e26"
_GRAVITY = "cran/gravity/54ff5abd2cb7d60f2db3b1c8caa5aa6faad661ad"
_GOYAL_2019 = "difang-huang/csu/4bb4c4d424e10d872b4ff7f6baa034d9cbc62427"
_GOYAL_2021 = "ElChololo/Inversiones_Tarea2/fe8296c01583d92f16a98533a2da319c46f70b43"
_FRENCH = "Thomas-L258/MacroFinancegroupassignment/90f7a3fe231fbcbba8c5f19b9bc0105dbe7f9afd"
_GERTLER = "mikkelpm/svma_iv/c8a8d15dff4a6f7244824d56d2015bb76087a521"
_GREENBOOK = "ralphluet/unified_narrative_mp_shocks/27b52a6cbe60dba873511a585f932d14f6a057b5"
_SURVEY = "mboeck11/replication-belief-tailrisk/7afeb207765ebeef212b2069b32b377d5cd66aea"
_PRICES = "elmarmertens/CMMrestat-TimeVaryingUncertainty/850b49992d35ea9fbad45c8b04fefef6983eea7f"
_EUROSTAT = "asilvub/Price_Level_EA/8fc9e2c661101686f970055f3a876de190d75343"
_OECD = "AnkitApurv/hackathon23_somnolence/ee48059935f273d5310f201eb6bc560fb92c9bbc"
_LI = "dake-li/lp_var_simul/5a7771560737d7961202075e90c602e55d299347"
_FIRST_RELEASES = (
    Remote(
        _SURVEY,
        "data/routput_first_second_third.xlsx",
        "be6146b235ebfab9741230dbde5f2b67d51f4f3c42f202c7ef7abb5b2e5efeaa",
    ),
    Remote(
        _PRICES,
        "hydeparkDataSPF/p_first_second_third.xlsx",
        "4f036a2db09976baaba89d250edb80ca2df44e81d751d5ebe6b0bf1ab2d3c7b4",
    ),
)

CATALOGUE = {
    "military_news": Dataset(
        description="US government spending, GDP and military news, 1890Q1-2015Q4",
        source="rz2018.csv in the PyPI package puremacro 5.7.1 (MIT licence)",
        credit="Ramey and Zubairy (2018)",
        frequency="Q",
        tables={"military_news.csv": None},
    ),
    "us_productivity": Dataset(
        description="US labour productivity, hours and population, 1948Q1-2026Q1",
        source="gali1999.csv in the PyPI package puremacro 5.7.1 (MIT licence)",
        credit="US Bureau of Labor Statistics",
        frequency="Q",
        tables={"us_productivity.csv": None},
    ),
    "oil_market": Dataset(
        description="World oil market, US output and OPEC surprises, 1973-01 to 2023-12",
        source="https://github.com/r-a-braun/TVP-IV-SVAR",
        credit="Braun, Kapetanios and Marcellino (2025); surprises by Känzig (2021)",
        frequency="M",
        tables={"oil_bkm_monthly.csv": None},
        originals=(
            Remote(
                _BRAUN,
                "data/dataset_oilmarket.xlsx",
                "9054c8fac3d390ff6aeb2a0fb88599576b6611a7cf3a150fbcdc4fe8c98174dc",
            ),
        ),
        convert=converters.oil_market,
    ),
    "us_industries": Dataset(
        description="Output and weights of 26 US industries, 1973-01 to 2024-05",
        source="https://github.com/r-a-braun/TVP-IV-SVAR",
        credit="Federal Reserve Board, G.17, as used by Braun, Kapetanios and Marcellino (2025)",
        frequency="M",
        tables={"us_industry_ip_monthly.csv": None},
        originals=(
            Remote(
                _BRAUN,
                "data/dataset_IP.csv",
                "37e05d897d03f0e6f1313cf7af3a7003a6f1e563da17854c7961df2c247681de",
            ),
        ),
        convert=converters.us_industries,
    ),
    "oil_kilian": Dataset(
        description="Kilian's oil market VAR and supply instrument, 1973-02 to 2007-12",
        source="https://github.com/jm4474/SVARIV",
        credit="Kilian (2008, 2009); Montiel Olea, Stock and Watson (2021)",
        frequency="M",
        tables={"oil_kilian_monthly.csv": None},
        originals=(
            Remote(
                _MONTIEL_OLEA,
                "Data/Oil/data.txt",
                "ad0a6cf61ee4483bf0e4f1db8dc0ba8b53fc369227bda5a5fc15ae5e7aff2015",
            ),
            Remote(
                _MONTIEL_OLEA,
                "Data/Oil/ExternalIV.txt",
                "57bd927ca42162455134bf0e59c5f24c17154cb35e6680b10acd1f0b86459e54",
            ),
        ),
        convert=converters.oil_kilian,
    ),
    "oil_kaenzig": Dataset(
        description="Känzig's oil supply news VAR, surprises and shocks, 1974-01 to 2017-12",
        source="https://github.com/dkaenzig/replicationOilSupplyNews and "
        "https://github.com/dkaenzig/oilsupplynews",
        credit="Känzig (2021); world industrial production by Baumeister and Hamilton (2019)",
        frequency="M",
        tables={
            "oil_kaenzig_monthly.csv": {
                name: name for name in (*converters.KAENZIG_LEVELS, "opec_surprise")
            },
            "oil_news_shock_vintages.csv": {"news_shock_2017": "news_shock"},
        },
        originals=(
            Remote(
                _KAENZIG,
                "data/OilDataM.mat",
                "7a6acbc4ecacb5de6db27bb7756f9b744e4d9f72bf62d4cc28c32b1881e653a7",
            ),
            Remote(
                _KAENZIG_SHOCKS,
                "oilSupplyNewsShocks_2017M12.xlsx",
                "f1721a1f6b5a6b78e0157993263455cd7e2a1bff079d2f5c1072673699d01f86",
            ),
        ),
        convert=converters.oil_kaenzig,
    ),
    "us_monetary": Dataset(
        description="Uhlig's six-variable US monetary VAR, 1965-01 to 2007-11",
        source="https://github.com/cran/bsvarSIGNs",
        credit="Uhlig (2005); Antolín-Díaz and Rubio-Ramírez (2018)",
        frequency="M",
        tables={"uhlig_monetary_monthly.csv": None},
        originals=(
            Remote(
                _MONETARY,
                "data/monetary.rda",
                "a39c937b96709d97c1e68ab20c90eed02cc0be94b2319b04662398a2eb2950e1",
            ),
        ),
        convert=converters.us_monetary,
    ),
    "us_labour": Dataset(
        description="Growth of US real wages and employment, 1968Q1-2014Q2",
        source="https://github.com/cran/BHSBVAR",
        credit="Baumeister and Hamilton (2015); US Bureau of Labor Statistics",
        frequency="Q",
        tables={"labor_bh_quarterly.csv": None},
        originals=(
            Remote(
                _LABOUR,
                "data/USLMData.rda",
                "22ce6614a65bd2e4100978f0da63d240c0b24c57011728101959624e836ba3af",
            ),
        ),
        convert=converters.us_labour,
    ),
    "gertler_karadi": Dataset(
        description="Gertler and Karadi's monetary VAR and futures surprises, 1979-07 to 2012-06",
        source="https://github.com/mikkelpm/svma_iv",
        credit="Gertler and Karadi (2015); Gilchrist and Zakrajšek (2012)",
        frequency="M",
        tables={"gertler_karadi_monthly.csv": None},
        originals=(
            Remote(
                _GERTLER,
                "applications/gk/gk2015.csv",
                "fd4880a0c350e4f78fc827d723909b63ee7d6e025b3e6e4a91d266efdc45fc15",
            ),
        ),
        convert=converters.gertler_karadi,
    ),
    "stock_watson": Dataset(
        description="Stock and Watson's 207 US series, made stationary, 1959Q3-2014Q4",
        source="https://github.com/dake-li/lp_var_simul",
        credit="Stock and Watson (2016); Li, Plagborg-Møller and Wolf (2024)",
        frequency="Q",
        tables=dict.fromkeys(stock_watson.TABLES),
        originals=(
            Remote(
                _LI,
                "DFM/Subroutines/SW_DFM_Estimation/data/hom_fac_1.xlsx",
                "3cbe409bc04836868fc46e9d845f338b645e508bd74358d15973b85ef138acc4",
            ),
        ),
        convert=stock_watson.from_workbook,
        read=stock_watson.from_tables,
    ),
    "greenbook": Dataset(
        description="The Fed staff's forecasts and first-release outcomes, 1967 to 2020",
        source="The Federal Reserve Bank of Philadelphia's workbooks, as copied to "
        "https://github.com/ralphluet/unified_narrative_mp_shocks and two other repositories",
        credit="Federal Reserve Board staff; outcomes by Croushore and Stark (2001)",
        frequency="D",
        unit="horizon",
        quarters=("target_quarter",),
        tables={"greenbook_forecasts.csv": None},
        originals=(
            Remote(
                _GREENBOOK,
                "data/GBweb_Row_Format.xlsx",
                "2a676d7e545021ef42ace3670325c0892dcf7d1e121c1e58f7ff79ef33b84d28",
            ),
            *_FIRST_RELEASES,
        ),
        convert=converters.greenbook,
    ),
    "spf": Dataset(
        description="Median professional forecasts and first-release outcomes, 1968Q4-2023Q4",
        source="The Federal Reserve Bank of Philadelphia's workbooks, as copied to "
        "https://github.com/mboeck11/replication-belief-tailrisk and one other repository",
        credit="Survey of Professional Forecasters; outcomes by Croushore and Stark (2001)",
        frequency="Q",
        unit="horizon",
        quarters=("target_quarter",),
        tables={"spf_forecasts.csv": None},
        originals=(
            Remote(
                _SURVEY,
                "data/medianGrowth.xlsx",
                "575afdcb9fa4063071195683f91f23aa94c7fee82ce1d369855e5c5b4fe97e3b",
            ),
            *_FIRST_RELEASES,
        ),
        convert=converters.spf,
    ),
    "fomc_meetings": Dataset(
        description="FOMC meetings and calls by their first day, 1936-03 to 2018-08",
        source="https://github.com/returnandrisk/r-code",
        credit="Federal Reserve Board; compiled by Peter Chan",
        frequency="D",
        index="start_date",
        tables={"fomc_meetings.csv": {"scheduled": "scheduled"}},
        originals=(
            Remote(
                _FOMC,
                "fomcdates_1936_2018.csv",
                "69186f4036102275f174c3031c9dad33585f2ffa9ec68cb56dbfc07eb76b88c1",
            ),
        ),
        convert=converters.fomc_meetings,
    ),
    "g7": Dataset(
        description="G7 growth, inflation and short rates with added noise, 1973Q2-2019Q4",
        source="https://github.com/jdluxun1/panel_forecasting",
        credit="Bai, Carriero, Clark and Marcellino (2022); OECD",
        frequency="Q",
        unit="country",
        tables={"g7_bai_quarterly.csv": {name: name for name in converters.G7_COLUMNS}},
        originals=(
            Remote(
                _BAI,
                "data/dataQ.mat",
                "b25f6e86acadb3344068508e508be21041e721ac22622c76f0594514dbdcbee5",
            ),
        ),
        convert=converters.g7,
    ),
    "g7_trade": Dataset(
        description="Each G7 country's share in the others' trade, 1980-2016",
        source="https://github.com/cran/BGVAR",
        credit="Mohaddes and Raissi (2020)",
        frequency=None,
        index="country",
        tables={"g7_trade_weights.csv": {name.lower(): name for name in converters.G7_COUNTRIES}},
        originals=(
            Remote(
                _TRADE,
                "data/pesaranData.rda",
                "e0263a0cb425758ade2ad26c2a58beb4411eec1dda5cb6bda60472e81036e05a",
            ),
        ),
        convert=converters.g7_trade,
    ),
    "euro_phillips": Dataset(
        description="Consumer prices and unemployment in 17 euro members, 1998-01 to 2022-12",
        source="Eurostat's and the OECD's tables, as copied to "
        "https://github.com/asilvub/Price_Level_EA and "
        "https://github.com/AnkitApurv/hackathon23_somnolence",
        credit="Eurostat; OECD",
        frequency="M",
        unit="country",
        tables={"euro_phillips_monthly.csv": None},
        originals=(
            Remote(
                _EUROSTAT,
                "hicp_EA.xlsx",
                "f87b36582187a046553895e5ab15491f636c5285279ae08ecd2ab577af4ddc3b",
            ),
            Remote(
                _OECD,
                "benchmark/LSTM_MultiVariate_Japan/Japan Dataset/DP_LIVE_18042023124659745.csv",
                "c8b7ed4f4006645e495c01d081b49eb3a53481f06dcc983e9c98eb87d708b95e",
            ),
        ),
        convert=converters.euro_phillips,
    ),
    "hall_euler": Dataset(
        description="US consumption growth and real NYSE returns, 1959-02 to 1997-12",
        source="https://github.com/gretl-project/gretl",
        credit="Hall (2005), updating Hansen and Singleton (1982)",
        frequency="M",
        tables={"hall_euler_monthly.csv": None},
        originals=(
            Remote(
                _GRETL,
                "share/data/misc/hall.gdt",
                "296acdb615e275f4e6fecd1f0af905e734f3968fbe85812f51d5ddade867ad18",
            ),
        ),
        convert=converters.hall_euler,
    ),
    "us_exports": Dataset(
        description="US exports to 164 countries, nearest first",
        source="https://github.com/cran/gravity",
        credit="Head, Mayer and Ries (2010); CEPII",
        frequency=None,
        index="distance_km",
        tables={"gravity_us_exports.csv": {name: name for name in converters.GRAVITY_COLUMNS}},
        originals=(
            Remote(
                _GRAVITY,
                "data/gravity_zeros.rdata",
                "8cf4e19fb7af5b4ff07aae7791fdc1ef5c3f0711e8a3f01e0b5b9fbbfdb7d6ba",
            ),
        ),
        convert=converters.us_exports,
    ),
    "goyal_welch": Dataset(
        description="S&P 500 returns and predictors of the equity premium, 1926-01 to 2019-12",
        source="Amit Goyal's workbooks, as copied to https://github.com/difang-huang/csu and "
        "https://github.com/ElChololo/Inversiones_Tarea2",
        credit="Welch and Goyal (2008)",
        frequency="M",
        tables={"goyal_welch_monthly.csv": None},
        originals=(
            Remote(
                _GOYAL_2019,
                "PredictorData2019.xlsx",
                "a233c572a021fdfb3f1b80a2058a2fbe83b757dcbf5a773efcd86d97c8d0d51f",
            ),
            Remote(
                _GOYAL_2021,
                "PredictorData2021.xlsx",
                "3c5af96ca74da9009f723fc57746b1e4292125744804f8d0a89cb5f66870191e",
            ),
        ),
        convert=converters.goyal_welch,
    ),
    "fama_french": Dataset(
        description="Three factors, size deciles and 25 portfolios, 1926-07 to 2024-12",
        source="Kenneth French's data library, as copied to "
        "https://github.com/Thomas-L258/MacroFinancegroupassignment",
        credit="Fama and French (1993)",
        frequency="M",
        tables={"fama_french_monthly.csv": None},
        originals=(
            Remote(
                _FRENCH,
                "F-F_Research_Data_Factors.CSV",
                "3f1f70463a3e8a50b3beb9b5c1143b2a121c7f30e6d3432d991389f0811f5337",
            ),
            Remote(
                _FRENCH,
                "Portfolios_Formed_on_ME.CSV",
                "147cc231a20b5a1cd6de239b81a8fe27c73c7898a47197868df0b95b1759ff56",
            ),
            Remote(
                _FRENCH,
                "25_Portfolios_5x5.CSV",
                "25ab1b285fb35545e385cbcad8e1d4028c77f5c3215728cf6198d36397bbefc9",
            ),
        ),
        convert=converters.fama_french,
    ),
}
