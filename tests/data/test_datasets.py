import dataclasses
import functools
import gzip
import hashlib
import os
import re
import sys
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from scipy.io import savemat

from tvjax import InputError, datasets
from tvjax.data import converters, downloads
from tvjax.data.catalogue import CATALOGUE

PAPERS_DATA = os.environ.get("TVJAX_DATA")


class Host:
    """A stand-in for the authors' repositories on the loopback interface."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch, self.requests = folder, monkeypatch, []
        requests = self.requests

        class Handler(SimpleHTTPRequestHandler):
            def log_request(self, *args):
                requests.append(self.path)

        self.server = HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def publish(self, name, *writers):
        """Serve made-up originals of a data set, and pin their checksums instead."""
        files, pins = [], []
        for remote, write in zip(CATALOGUE[name].originals, writers, strict=True):
            file = self.folder / remote.revision / remote.path
            file.parent.mkdir(parents=True, exist_ok=True)
            write(file)
            files.append(file)
            pins.append(remote._replace(sha256=hashlib.sha256(file.read_bytes()).hexdigest()))
        entry = dataclasses.replace(CATALOGUE[name], originals=tuple(pins))
        self.monkeypatch.setitem(CATALOGUE, name, entry)
        return files

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


@pytest.fixture(autouse=True)
def host(tmp_path, monkeypatch):
    """No test here can reach the real host or the user's cache."""
    host = Host(tmp_path / "host", monkeypatch)
    monkeypatch.setattr(downloads, "HOST", host.url)
    monkeypatch.setattr(downloads, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("TVJAX_DATA", raising=False)
    yield host
    host.stop()


def text(content):
    return lambda file: file.write_text(content)


def publish_industries(host):
    header = ',A Oil  NAICS=211,"B Wood, sawn  NAICS=321",RIW.A ,RIW.B \n'
    rows = "1/1/1973,70,80,0.1,0.2\n2/1/1973,71,82,0.3,0.4\n"
    return host.publish("us_industries", text(header + rows))[0]


def months(first, count):
    return pd.period_range(first, periods=count, freq="M", name="date")


def test_military_news_is_complete_and_in_shares_of_trend_gdp(host, monkeypatch):
    monkeypatch.setenv("TVJAX_DATA", "no-such-folder")
    us = datasets.load("military_news")
    assert list(us) == ["spending", "gdp", "news", "unemployment"]
    pd.testing.assert_index_equal(
        us.index, pd.period_range("1890Q1", "2015Q4", name="date", freq="Q")
    )
    assert np.isfinite(us.to_numpy()).all()
    assert us.loc["2015Q4", "spending"] == pytest.approx(3203.9 / 1.10286 / 16299.34, rel=1e-10)
    assert us.loc["2015Q4", "gdp"] == pytest.approx(16470.6 / 16299.34, rel=1e-10)
    assert us.loc["1890Q2", "news"] == pytest.approx(0.014 / 0.049147 / 280.2186, rel=1e-10)
    assert "Ramey" in us.attrs["credit"] and "puremacro" in us.attrs["source"]
    assert host.requests == []


def test_each_load_returns_its_own_frame():
    first = datasets.load("military_news")
    first.iloc[:] = 0.0
    assert datasets.load("military_news")["gdp"].min() > 0


def test_available_says_which_data_sets_need_no_download():
    listed = datasets.available().set_index("name")
    assert listed.loc["military_news", "bundled"] and not listed.loc["oil_market", "bundled"]
    assert listed["description"].str.len().min() > 20


def test_bundled_tables_are_credited_and_originals_are_pinned():
    notice = (Path(downloads.__file__).parent / "bundled" / "NOTICE").read_text(encoding="utf-8")
    for entry in CATALOGUE.values():
        assert entry.bundled != bool(entry.originals)
        assert not entry.bundled or all(file in notice for file in entry.tables)
        for remote in entry.originals:
            assert re.fullmatch(r"[^/]+/[^/]+/[0-9a-f]{40}", remote.revision)
            assert re.fullmatch(r"[0-9a-f]{64}", remote.sha256)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match=r"name='oil_markt'.*Did you mean 'oil_market'"):
        datasets.load("oil_markt")
    with pytest.raises(InputError, match="is not one of"):
        datasets.load(["oil_market"])


def test_a_download_is_converted_and_happens_once(host):
    publish_industries(host)
    expected = pd.DataFrame(
        [[70, 80, 0.1, 0.2], [71, 82, 0.3, 0.4]],
        index=months("1973-01", 2),
        columns=["ip_211", "ip_321", "weight_211", "weight_321"],
        dtype=float,
    )
    for _ in range(2):
        frame = datasets.load("us_industries")
        pd.testing.assert_frame_equal(frame, expected)
    assert len(host.requests) == 1
    assert "Federal Reserve" in frame.attrs["credit"]


def test_the_oil_market_workbook_is_dated_by_month(host):
    values = np.arange(30.0).reshape(2, 15)
    values[0, 11] = np.nan
    sheet = pd.DataFrame(values, index=pd.to_datetime(["1973-01-31", "1973-02-28"]))
    host.publish("oil_market", lambda file: sheet.to_excel(file, sheet_name="Export"))
    frame = datasets.load("oil_market")
    pd.testing.assert_index_equal(frame.index, months("1973-01", 2))
    np.testing.assert_array_equal(frame, values)
    np.testing.assert_array_equal(frame[["wti_price", "opec_surprise"]], values[:, [3, 11]])


def test_kilians_instrument_ends_before_his_series(host):
    host.publish("oil_kilian", text(" 1e+000 2 3\n 4 5 6\n 7 8 9\n"), text("0\n-1.5\n"))
    frame = datasets.load("oil_kilian")
    pd.testing.assert_index_equal(frame.index, months("1973-02", 3))
    np.testing.assert_array_equal(frame, [[1, 2, 3, 0], [4, 5, 6, -1.5], [7, 8, 9, np.nan]])


def test_kaenzigs_data_are_the_same_downloaded_or_prepared(host, tmp_path, monkeypatch):
    names = ["POIL", "OILPROD", "OILSTOCKS", "WORLDIP", "IP", "CPI"]
    arrays = {name: 1000 * i + np.arange(182.0)[:, None] for i, name in enumerate(names)}
    sheet = pd.DataFrame({"date": ["1975M01", "1975M02"], "z": [0.0, 0.5], "shock": [-1.0, 2.0]})
    host.publish(
        "oil_kaenzig",
        lambda file: savemat(file, arrays),
        lambda file: sheet.to_excel(file, sheet_name="Monthly", index=False),
    )
    frame = datasets.load("oil_kaenzig")
    pd.testing.assert_index_equal(frame.index, months("1974-01", 14))
    np.testing.assert_array_equal(frame.iloc[0], [168, 1168, 2168, 3168, 4168, 5168, 0, np.nan])
    np.testing.assert_array_equal(frame.iloc[-1, -2:], [0.5, 2.0])

    levels = frame.drop(columns="news_shock").assign(unused=1).to_timestamp()
    levels.to_csv(tmp_path / "oil_kaenzig_monthly.csv")
    vintages = "date,news_shock_2017\n1975-01-01,-1\n1975-02-01,2\n1975-03-01,3\n"
    (tmp_path / "oil_news_shock_vintages.csv").write_text(vintages)
    monkeypatch.setenv("TVJAX_DATA", str(tmp_path))
    prepared = datasets.load("oil_kaenzig")
    pd.testing.assert_frame_equal(prepared, frame)
    assert prepared.attrs == frame.attrs and len(host.requests) == 2


def test_the_g7_panel_is_long_downloaded_or_prepared(host, tmp_path, monkeypatch):
    host.publish("g7", lambda file: savemat(file, {"data_panel": np.arange(42.0).reshape(2, 21)}))
    frame = datasets.load("g7")
    assert frame.index.names == ["country", "date"] and frame.shape == (14, 3)
    assert frame.xs("DEU").loc["1973Q3"].tolist() == [24, 25, 26]
    frame.to_csv(tmp_path / "g7_bai_quarterly.csv")
    monkeypatch.setenv("TVJAX_DATA", str(tmp_path))
    pd.testing.assert_frame_equal(datasets.load("g7"), frame)


def test_halls_data_are_read_from_gretls_xml(host):
    rows = "<obs>1.003 1.02 1.01 </obs><obs>0.99 0.95 0.96 </obs>"
    packed = gzip.compress(f"<gretldata><observations>{rows}</observations></gretldata>".encode())
    host.publish("hall_euler", lambda file: file.write_bytes(packed))
    frame = datasets.load("hall_euler")
    pd.testing.assert_index_equal(frame.index, months("1959-02", 2))
    assert frame["ew_return"].tolist() == [1.02, 0.95]


def publish_trade(host):
    names = ["gdp_o", "gdp_d", "rta", "flow", "contig", "comlang_off", "comcur"]
    pairs = pd.DataFrame(np.arange(21.0).reshape(3, 7), columns=names)
    pairs = pairs.assign(iso_o=["USA", "CAN", "USA"], distw=[900.5, 100.0, 300.5])
    pairs = pairs.astype({"iso_o": object})  # rdata cannot write Arrow's strings
    pairs.columns = pairs.columns.astype(object)
    host.publish("us_exports", lambda file: rdata.write_rda(file, {"gravity_zeros": pairs}))


def test_us_exports_are_indexed_by_distance_downloaded_or_prepared(host, tmp_path, monkeypatch):
    publish_trade(host)
    frame = datasets.load("us_exports")
    pd.testing.assert_index_equal(frame.index, pd.Index([300.5, 900.5], name="distance_km"))
    np.testing.assert_array_equal(frame[["exports", "partner_gdp"]], [[17, 15], [3, 1]])
    frame.assign(partner=["MEX", "BRA"]).to_csv(tmp_path / "gravity_us_exports.csv")
    monkeypatch.setenv("TVJAX_DATA", str(tmp_path))
    pd.testing.assert_frame_equal(datasets.load("us_exports"), frame)


def test_without_rdata_the_error_names_it(host, monkeypatch):
    publish_trade(host)
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"needs the package rdata.*gravity_us_exports\.csv"):
        datasets.load("us_exports")


def test_goyal_and_welchs_later_bill_rate_is_matched_by_month(host):
    def workbook(dates, **columns):
        table = pd.DataFrame(columns, pd.Index(dates, name="yyyymm"))
        return lambda file: table.to_excel(file, sheet_name="Monthly")

    first = workbook([192512, 192601, 192602], Index=[1, 2, 3], tbl=[4, 5, 6], csp=0, Rfree=7)
    host.publish("goyal_welch", first, workbook([192601, 192602, 192603], tbl=[6, 8, 9]))
    frame = datasets.load("goyal_welch")
    pd.testing.assert_index_equal(frame.index, months("1926-01", 2))
    assert frame.iloc[1].to_dict() == {"sp500": 3, "tbl": 6, "tbl_2021_release": 8, "rfree": 7}


def test_frenchs_files_give_their_first_table_only(host):
    def library_file(columns):
        header = "".join(f",c{i}" for i in range(columns))
        row = "".join(f",  {i}.5" for i in range(columns))
        return text(f"{header}\n192607{row}\n192608{row}\n\n Annual\n{header}\n  1927{row}\n")

    host.publish("fama_french", *map(library_file, (4, 19, 25)))
    frame = datasets.load("fama_french")
    pd.testing.assert_index_equal(frame.index, months("1926-07", 2))
    chosen = frame[["rf", "size_1", "size_10", "me1_bm2", "me5_bm5"]]
    assert chosen.iloc[1].tolist() == [3.5, 9.5, 18.5, 1.5, 24.5]


def test_offline_the_error_gives_a_remedy_that_works(host):
    original = publish_industries(host)
    host.stop()
    with pytest.raises(InputError, match="TVJAX_DATA") as caught:
        datasets.load("us_industries")
    url, target = re.search(r"Get (\S+) .* save it as (.+?), or", str(caught.value)).groups()
    assert url == f"{host.url}/{original.relative_to(host.folder).as_posix()}"
    Path(target).write_text("a web page saved by mistake")
    with pytest.raises(InputError, match="there now is not that file"):
        datasets.load("us_industries")
    Path(target).write_bytes(original.read_bytes())
    assert datasets.load("us_industries").shape == (2, 4)


def test_a_file_that_the_host_lacks_is_named():
    with pytest.raises(InputError, match=r"Could not download dataset_IP\.csv"):
        datasets.load("us_industries")


def test_a_changed_file_is_refused_and_not_kept(host, tmp_path):
    publish_industries(host).write_text("something else")
    with pytest.raises(InputError, match="checksum"):
        datasets.load("us_industries")
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))


def test_a_damaged_cache_is_downloaded_again(host, tmp_path):
    publish_industries(host)
    first = datasets.load("us_industries")
    next((tmp_path / "cache").rglob("*.csv")).write_text("cut short")
    pd.testing.assert_frame_equal(datasets.load("us_industries"), first)
    assert len(host.requests) == 2


@pytest.mark.parametrize(
    "content", [None, "", "month,a\n1973-02,1\n", "date,a\nsoon,1\n", "date,a\n1973-02-01,high\n"]
)
def test_a_missing_or_bad_table_is_named_and_not_downloaded(content, host, tmp_path, monkeypatch):
    if content is not None:
        (tmp_path / "oil_kilian_monthly.csv").write_text(content)
    monkeypatch.setenv("TVJAX_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"oil_kilian_monthly\.csv.*unset TVJAX_DATA"):
        datasets.load("oil_kilian")
    assert host.requests == []


@pytest.mark.skipif(not PAPERS_DATA, reason="TVJAX_DATA does not name the papers' data")
@pytest.mark.parametrize(
    ("name", "first", "shape"),
    [
        ("oil_market", "1973-01", (612, 15)),
        ("us_industries", "1973-01", (617, 52)),
        ("oil_kilian", "1973-02", (419, 4)),
        ("oil_kaenzig", "1974-01", (528, 8)),
        ("hall_euler", "1959-02", (467, 3)),
        ("goyal_welch", "1926-01", (1128, 17)),
        ("fama_french", "1926-07", (1182, 39)),
    ],
)
def test_the_papers_data_have_their_documented_span(name, first, shape, monkeypatch):
    monkeypatch.setenv("TVJAX_DATA", PAPERS_DATA)
    frame = datasets.load(name)
    assert frame.shape == shape and (frame.dtypes == np.float64).all()
    pd.testing.assert_index_equal(frame.index, months(first, shape[0]))


def test_the_trade_weights_are_labelled_by_country(tmp_path, monkeypatch):
    codes = list(converters.G7_COUNTRIES)
    table = pd.DataFrame(np.arange(49.0).reshape(7, 7), pd.Index(codes, name="country"), codes)
    table.rename(columns=str.lower).to_csv(tmp_path / "g7_trade_weights.csv")
    monkeypatch.setenv("TVJAX_DATA", str(tmp_path))
    pd.testing.assert_frame_equal(datasets.load("g7_trade"), table)
