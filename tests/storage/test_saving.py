"""Saved results come back whole, old files keep opening, and bad files say what is wrong."""

import collections
import dataclasses
import datetime
import errno
import io
import json
import runpy
import shutil
import types
import zipfile
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tvjax
from tvjax.data.precision import evaluate
from tvjax.data.stand_ins import TabulatedKernel
from tvjax.kernels.windows import kernel_weights
from tvjax.report.fit import Fit
from tvjax.storage import registry, saving

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

FIXTURES = Path(__file__).parent / "fixtures"
V1 = FIXTURES / "results-v1"
make = types.SimpleNamespace(**runpy.run_path(str(V1 / "make.py")))
with np.load(V1 / "expected.npz") as stored:
    EXPECTED = dict(stored)
NAMES = sorted({name.split(".")[0] for name in EXPECTED})


@pytest.fixture(scope="module")
def old():
    return tvjax.load(V1 / "results.tvjax")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.tvjax"


@pytest.fixture
def again(path):
    def save_and_load(tree):
        tvjax.save(tree, path)
        return tvjax.load(path)

    return save_and_load


def assert_same_tree(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for pair in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        if jax.dtypes.issubdtype(getattr(pair[0], "dtype", float), jax.dtypes.prng_key):
            pair = map(jax.random.key_data, pair)
        np.testing.assert_array_equal(*map(np.asarray, pair), strict=True)


def assert_reports_alike(found, expected):
    assert found.summary() == expected.summary()
    wanted = make.reported(expected)
    for kind, values in make.reported(found).items():
        np.testing.assert_allclose(values, wanted[kind], rtol=1e-9, atol=1e-12, err_msg=kind)


def public_classes():
    found = [getattr(tvjax, name) for name in tvjax.__all__]
    return {one for one in found if isinstance(one, type) and dataclasses.is_dataclass(one)}


def test_every_public_result_class_is_registered():
    classes = public_classes()
    assert len(classes) > 20
    assert [cls.__name__ for cls in classes if not registry.is_registered(cls)] == []


def test_fields_are_those_of_this_version_of_the_format():
    stored = json.loads((FIXTURES / f"results-v{saving.VERSION}/fields.json").read_text())
    fields = {name: registry.field_names(registry.class_named(name)) for name in registry.MODULES}
    assert {name: set(own) for name, own in fields.items()} == {
        name: set(own) for name, own in stored.items()
    }, "Add a new class to fields.json. Changed fields need a migration: see docs/files.md."


@pytest.mark.parametrize("name", NAMES)
def test_a_version_1_result_reports_what_it_did_before_saving(name, old):
    result, found = old[name], make.reported(old[name])
    for kind in (key.split(".")[1] for key in EXPECTED if key.startswith(f"{name}.")):
        pair = found[kind], EXPECTED[f"{name}.{kind}"]
        if kind == "sup_t":  # its width is simulated in float32, and an end may lie near zero
            pair = [[(lower + upper) / 2, upper - lower] for lower, upper in pair]
        np.testing.assert_allclose(*pair, 1e-6, 1e-9, err_msg=kind)
    if name != "bands":
        assert result._title() in result.summary() and len(result.tidy())
    if hasattr(result, "plot"):
        assert result.plot(**({"constant": True} if isinstance(result, Fit) else {})).axes
        plt.close("all")


def test_version_1_keeps_its_labels(old):
    assert old["var"].names == ("output", "rate") and old["gmm"].names == ("slope",)
    expected = pd.PeriodIndex(["2004Q1", "2008Q1"], freq="Q", name="quarter")
    pd.testing.assert_index_equal(old["lp"].dates, expected)
    assert old["regress"].dates[0] == pd.Timestamp("2000-12-01", tz="Europe/London")
    assert old["regress"].cv.bandwidth == old["regress"].bandwidth


def test_version_1_chains_go_on(old):
    longer = old["bvar"].extend(8)
    assert longer.coefs.shape[1] == 16 and longer.ok.all()
    np.testing.assert_array_equal(longer.coefs[:, :8], old["bvar"].coefs)


def test_a_loaded_result_saves_again(old, again):
    assert_same_tree(again(old), old)


def test_equal_results_give_equal_files(old, path, tmp_path):
    tvjax.save(old["lp"], path)
    tvjax.save(tvjax.load(path), tmp_path / "copy")
    assert path.read_bytes() == (tmp_path / "copy").read_bytes()


@pytest.fixture(scope="module")
def gmm_fit():
    """Windows shorter than the sample, serial correlation, and a last date that fails."""
    data = np.random.default_rng(1).normal(size=(150, 3))
    data += data[:, 2:] * [1, 1.5, 0]
    data[120:] = np.nan
    smoothing = {"bandwidth": 20.0, "kernel": "epanechnikov", "at": [40, 55.5, 149], "hac_lags": 1}
    return tvjax.gmm(make.moments, data, [0.0], **smoothing)


def test_gmm_needs_no_moment_function(gmm_fit, again):
    fit = gmm_fit
    loaded, j_test = again((fit, fit.j_test))
    assert fit.context.sample.smoother.length < 150 and fit.ok.tolist() == [True, True, False]
    assert_reports_alike(loaded, fit)
    assert_reports_alike(loaded.constant(), fit.constant())
    assert_reports_alike(j_test, fit.j_test)
    dates = [55.5, 149, 55.5]
    assert_reports_alike(loaded.select(dates), fit.select(dates))
    for one in (loaded, loaded.constant()):
        with pytest.raises(tvjax.InputError, match="saved result holds no code"):
            one.stability_test(bandwidth=9.0)


def test_a_batch_of_gmm_fits(gmm_fit, again):
    fit = gmm_fit
    other = fit._refit(fit.context.moved([9, 70, 85]))
    loaded = again(jax.tree.map(lambda *leaves: np.stack(leaves), fit, other))
    assert_reports_alike(loaded.replication(0), fit)
    assert_reports_alike(loaded.replication(1), other)


def test_a_custom_kernel_with_an_anchor_and_dates_between_rows(again):
    fit = make.anchored_fit()
    loaded = again(fit)
    assert fit.ok.all() and isinstance(loaded.context.sample.smoother.kernel, TabulatedKernel)
    assert_reports_alike(loaded, fit)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_table_gives_the_kernels_own_weights_even_at_its_jumps(dtype):
    bandwidths, positions = np.array([6, 14], dtype), np.array([[-1, 7.3], [12, 20.5]], dtype)
    table = TabulatedKernel.of(make.box, bandwidths, positions, 30)
    grid = np.arange(30, dtype=dtype) - positions[..., None], bandwidths[:, None, None]
    weights = jax.jit(kernel_weights, static_argnums=0)
    found, expected = (evaluate(weights, dtype, kernel, *grid) for kernel in (table, make.box))
    assert 0 < np.mean(expected == 0) < 1
    np.testing.assert_allclose(found, expected, rtol=8 * np.finfo(dtype).eps)


def test_loaded_chains_forecast_and_extend(again):
    fit = tvjax.bvar_sv(make.data()[["output", "rate"]], **make.CHAINS)
    loaded = again(fit)
    assert_same_tree(loaded.forecast(2), fit.forecast(2))
    assert_same_tree(loaded.extend(8), fit.extend(8))

    prior = dataclasses.replace(fit._run.prior, shrinkage=make.OwnPrior())
    own = dataclasses.replace(fit, _run=dataclasses.replace(fit._run, prior=prior))
    loaded = again(again(own))
    assert loaded.summary() == own.summary() and "OwnPrior" in loaded.summary()
    assert_same_tree(loaded.forecast(2), fit.forecast(2))
    with pytest.raises(tvjax.InputError, match="needs the prior OwnPrior"):
        loaded.extend(8)


def test_the_built_in_priors_keep_their_settings(again):
    samplers = tvjax.samplers
    priors = [samplers.NormalGamma(2, 3), samplers.NormalGammaGamma(), samplers.Minnesota((1.0,))]
    assert again(priors) == priors


def test_a_monte_carlo_batch(again):
    def study(key):
        y, x = jax.random.normal(key, (2, 30))
        return {"fit": tvjax.regress(y, x, bandwidth=9.0, kernel=make.box, at=[14.5]), "y": y}

    batch = tvjax.monte_carlo(study, replications=3)
    loaded = again(batch)
    assert_same_tree(jax.tree.leaves(loaded), jax.tree.leaves(batch))
    assert loaded["fit"].replication(2).summary() == batch["fit"].replication(2).summary()


def test_plain_values_keep_their_types(again):
    tree = {
        "scalars": [None, True, 2**80, -0.0, 0.1, np.nan, -np.inf, 1 - 2j, "é\n", tvjax.Status(1)],
        (1, "type"): (np.float32(0.1), np.float64(2), np.bool_(True), np.str_("a"), (), {}),
        3: [np.array(1.5), np.zeros((0, 2), np.int8), np.array(["a"]), np.eye(2, 3, dtype="f").T],
        "dates": [pd.Timestamp("2001", tz="UTC"), pd.Period("2001Q1"), datetime.date(2001, 2, 3)],
    }
    assert repr(again(tree)) == repr(tree)


def test_keys_and_large_arrays(again):
    keys = [jax.random.split(jax.random.key(1)), jax.random.key(2, impl="rbg")]
    tree = [*keys, jnp.arange(3), np.broadcast_to(np.arange(500.0), (400, 500))]
    loaded = again(tree)
    assert_same_tree(loaded, tree)
    assert [key.dtype for key in loaded[:2]] == [key.dtype for key in keys]


INDEXES = [
    pd.RangeIndex(3, 30, 4, name="row"),
    pd.Index([1.5, np.nan], name=("a", 1)),
    pd.Index([3, 1], dtype="uint8"),
    pd.Index([1, None], dtype="Int64"),
    pd.Index(["a", "b"]),
    pd.Index(["a", None], dtype="string"),
    pd.Index(["a", 1, (2, 3), datetime.time(9), pd.Timestamp("2001")], dtype=object),
    pd.period_range("2001Q1", periods=3, freq="Q-MAR", name="fiscal"),
    pd.period_range("2001-01", periods=3, freq="2M"),
    pd.date_range("2001", periods=3, freq="QS", unit="s"),
    pd.date_range("2021-11-07", periods=4, freq="h", tz="America/New_York", unit="ms"),
    pd.date_range("2001", periods=3, freq="B", tz="UTC", unit="ns"),
    pd.DatetimeIndex(["2001-01-01 09:00+05:30", None]),
    pd.timedelta_range("1D", periods=3, freq="12h"),
    pd.CategoricalIndex(["b", "a"], ["b", "c", "a"], ordered=True, name="grade"),
    pd.interval_range(0, 3, closed="left"),
    pd.MultiIndex.from_product([pd.period_range("2001", "2002", freq="Y"), ["a", "b"]]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_indexes(index, again):
    loaded = again(index)
    pd.testing.assert_index_equal(loaded, index, exact=True)
    assert getattr(loaded, "freq", None) == getattr(index, "freq", None)


def test_a_list_of_holidays_is_dropped_and_the_dates_kept(again):
    index = pd.bdate_range("2001-01-01", periods=5, freq="C", holidays=["2001-01-03"])
    assert again(index).equals(index) and again(index).freq is None


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ({"a": [len]}, r"result\['a'\]\[0\] is a builtin"),
        (pd.DataFrame(), "is a DataFrame"),
        (collections.namedtuple("Bands", "lower")(1), "is a Bands"),
        (np.array([None]), "dtype object"),
        (np.zeros(1, jnp.bfloat16), "dtype bfloat16"),
        (np.ma.masked_invalid([np.nan]), "masked"),
    ],
)
def test_what_cannot_be_saved_is_named(tree, message, path):
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.save(tree, path)
    assert not list(path.parent.iterdir())


def test_cycles_and_tracers_are_refused(path):
    cycle = []
    cycle.append(cycle)
    with pytest.raises(tvjax.InputError, match="contains itself"):
        tvjax.save(cycle, path)
    with pytest.raises(tvjax.InputError, match="outside jit"):
        jax.eval_shape(lambda x: tvjax.save(x, path), 1.0)


def test_bad_paths(tmp_path):
    for bad, message in [
        (tmp_path, "is a folder"),
        (tmp_path / "absent/file", "does not exist|Check the path"),
        ({"a": 1}, "must name a file"),
        ("", "must name a file"),
    ]:
        with pytest.raises(tvjax.InputError, match=message):
            tvjax.save(1, bad)
        with pytest.raises(tvjax.InputError, match=message):
            tvjax.load(bad)


def test_a_full_disk_keeps_the_earlier_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    tvjax.save("earlier", path)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space left.*is kept"):
        tvjax.save("later", path)
    assert tvjax.load(path) == "earlier" and list(path.parent.iterdir()) == [path]


def test_every_cut_and_every_changed_byte_is_damage_or_harmless(path):
    tree = {"a": np.arange(3.0), "b": "text"}
    tvjax.save(tree, path)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(tvjax.InputError, match="is damaged"):
            tvjax.load(path)
        for mask in (0x01, 0xFF):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ mask]) + whole[at + 1 :])
            try:
                assert repr(tvjax.load(path)) == repr(tree)
            except tvjax.InputError as error:
                assert "is damaged" in str(error)


def test_a_changed_number_in_a_large_array_is_damage(path):
    tvjax.save(np.zeros(200_000), path)
    content = bytearray(path.read_bytes())
    content[800_000] = 1
    path.write_bytes(content)
    with pytest.raises(tvjax.InputError, match="is damaged"):
        tvjax.load(path)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def write(path, array=b"", **changes):
    document = {"format": "tvjax result", "version": 1, "tvjax": "9.1", "root": None, **changes}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("tvjax.json", json.dumps(document))
        archive.writestr("arrays/0.npy", array)


ARRAY = {"type": "array", "array": 0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, r"newer tvjax \(9.1\)"),
        ({"root": {"type": "object", "class": "Later", "fields": {}}}, "newer.*holds a Later"),
        ({"format": "other"}, "not a tvjax result"),
        ({"version": "1"}, "is damaged"),
        ({"root": {"type": "object", "class": "NormalGamma", "fields": {}}}, "damaged.*fields"),
        ({"root": {"type": "array", "array": 1}}, "is damaged"),
        ({"root": ARRAY, "array": npy(np.array([None]))}, "is damaged"),
        ({"root": ARRAY, "array": npy(np.zeros(9))[:-8]}, "damaged.*not the size"),
    ],
)
def test_documents_that_do_not_load(changes, message, path):
    write(path, **changes)
    with pytest.raises(tvjax.InputError, match=message):
        tvjax.load(path)


def test_foreign_files(path):
    empty_zip = b"PK\x05\x06" + bytes(18)
    for content in (b"a,b\n1,2\n", npy(np.eye(9)), (V1 / "expected.npz").read_bytes(), empty_zip):
        path.write_bytes(content)
        with pytest.raises(tvjax.InputError, match="not a tvjax result"):
            tvjax.load(path)


def test_the_unpacked_size_counts_against_the_memory_limit(path, monkeypatch):
    tvjax.save(np.zeros(100_000), path)
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "0.0001")
    assert path.stat().st_size < 10_000
    with pytest.raises(tvjax.InputError, match="over the limit"):
        tvjax.load(path)


@pytest.mark.parametrize("release", [tvjax.__version__, "99.0"])
def test_a_version_1_checkpoint_resumes(release, tmp_path, monkeypatch):
    monkeypatch.setattr(tvjax, "__version__", release)
    folder = shutil.copytree(V1 / "checkpoint", tmp_path / "study")
    before = {piece: piece.stat().st_ino for piece in folder.glob("piece-*")}
    resumed = tvjax.monte_carlo(make.replication, replications=12, checkpoint=folder)
    whole = tvjax.monte_carlo(make.replication, replications=12)
    np.testing.assert_allclose(resumed["draw"], whole["draw"], rtol=1e-12)
    np.testing.assert_array_equal(resumed["count"], whole["count"])
    added = set(folder.glob("piece-*")) - set(before)
    assert min(int(piece.name.split("-")[1]) for piece in added) == 8
    assert {piece: piece.stat().st_ino for piece in before} == before
