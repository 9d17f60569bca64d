"""The D-sup tests against enumeration in NumPy, and their edges."""

import itertools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tvjax
from tvjax import InputError

ROWS, SHORTEST = 40, 8
SEARCH = {"max_breaks": 3, "trim": 0.2, "draws": 0}
MONTHS = pd.period_range("2000-01", periods=ROWS, freq="M")


def simulate(seed=0):
    data = np.random.default_rng(seed).normal(size=(ROWS + 1, 4))
    data = data[1:] + 0.5 * data[:-1] + [1, 2, -1, 3]
    data[:, 1] += 0.5 * data[:, 3]
    data[:15, 0] += data[:15, 1] - data[:, 1].mean()
    return data[:, 0], data[:, 1:3], data[:, 3]


def fit(y, x, w, **changes):
    return tvjax.dsup_test(y, x, controls=w, **SEARCH | changes)


def hac(terms, lags, raw=None):
    terms, n = terms - terms.mean(0), len(terms)
    distance = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    if lags is not None:
        return terms.T @ np.maximum(1 - distance / (lags + 1), 0) @ terms / n
    raw = terms if raw is None else raw - raw.mean(0)
    rho = (raw[1:] * raw[:-1]).sum(0) / (raw[:-1] ** 2).sum(0)
    s4 = ((raw[1:] - rho * raw[:-1]) ** 2).mean(0) ** 2
    alpha = (4 * rho**2 * s4 / (1 - rho) ** 8).sum() / (s4 / (1 - rho) ** 4).sum()
    z = 1.2 * np.pi * np.maximum(distance, 1) / (1.3221 * (n * alpha) ** 0.2)
    return terms.T @ np.where(distance, 3 * (np.sin(z) / z - np.cos(z)) / z**2, 1) @ terms / n


def ols(y, x):
    return np.linalg.lstsq(x, y, rcond=None)[0]


def regression_score(y, x, w, form, lags):
    w = np.column_stack([np.ones(ROWS), w])
    u, partialled, z = y - w @ ols(y, w), x - w @ ols(x, w), np.hstack([x, w])
    weight = np.linalg.inv(hac(partialled * u[:, None], lags, z * u[:, None]))

    def score(a, b):
        if form == "lm":
            total = u[a:b] @ partialled[a:b]
            return total @ weight @ total / (b - a)
        shift = partialled.T @ partialled / ROWS @ ols(y[a:b], z[a:b])[: x.shape[1]]
        return (b - a) * shift @ weight @ shift

    return score


def assert_equals_enumeration(result, score, rtol=1e-9):
    totals = []
    np.testing.assert_allclose(result.path_at(0), score(0, ROWS), rtol)
    for k in (1, 2, 3):
        every = ((0, *cuts, ROWS) for cuts in itertools.combinations(range(1, ROWS), k))
        allowed = [e for e in every if all(b - a >= SHORTEST for a, b in itertools.pairwise(e))]
        best = max(allowed, key=lambda e: sum(itertools.starmap(score, itertools.pairwise(e))))
        blocks = [score(a, b) for a, b in itertools.pairwise(best)]
        totals.append(sum(blocks))
        assert list(result.breaks[k - 1]) == [edge - 1 for edge in best[1:-1]] + [-1] * (3 - k)
        np.testing.assert_allclose(result.path_at(k), np.repeat(blocks, np.diff(best)), rtol)
    per_break = np.array(totals) / [1, 2, 3]
    np.testing.assert_allclose(result.sup_stats, totals, rtol)
    np.testing.assert_allclose(result.stat, per_break.max(), rtol)
    np.testing.assert_array_equal(result.path, result.path_at(per_break.argmax() + 1))


@pytest.mark.parametrize(("form", "lags"), [("lm", None), ("wald", 2)])
@pytest.mark.parametrize("seed", [0, 1])
def test_regression_equals_enumeration(form, lags, seed):
    data = simulate(seed)
    result = fit(*data, form=form, hac_lags=lags)
    assert_equals_enumeration(result, regression_score(*data, form, lags))
    assert ("Wald form over-rejects" in result.summary()) == (form == "wald")


@pytest.mark.parametrize("form", ["lm", "wald"])
def test_unbiasedness_scores_the_mean_error_of_each_block(form):
    errors = simulate()[0]
    result = fit(errors, np.ones(ROWS), None, intercept=False, form=form, hac_lags=0)
    assert_equals_enumeration(result, lambda a, b: errors[a:b].sum() ** 2 / (b - a) / errors.var())
    assert "hac_lags=0" in result.summary()


def normal_equations(theta, row):
    z = jnp.append(row[1:], 1)
    return z * (row[0] - z @ theta)


def test_moments_equal_the_regression_when_gmm_and_least_squares_agree():
    # With no full-sample slope the restricted moments can all be zero, whatever their weights.
    y, x, w = simulate()
    y = y - x @ ols(y, np.column_stack([x, w, np.ones(ROWS)]))[:2]
    result = tvjax.dsup_moments_test(
        normal_equations, np.column_stack([y, x, w]), np.zeros(4), test=[0, 1], **SEARCH
    )
    expected = fit(y, x, w)
    np.testing.assert_allclose(result.paths, expected.paths, rtol=1e-7, atol=1e-12)
    np.testing.assert_array_equal(result.breaks, expected.breaks)


def test_moments_equal_the_regression_when_nothing_is_estimated():
    y = simulate()[0]
    result = tvjax.dsup_moments_test(
        lambda theta, row: row - theta, y, {"mean": 0.7}, test="mean", hac_lags=0, **SEARCH
    )
    expected = fit(y - 0.7, np.ones(ROWS), None, intercept=False, hac_lags=0)
    np.testing.assert_allclose(result.paths, expected.paths, rtol=1e-10)


def instrumented(theta, row):
    return jnp.append(row[1:], 1) * (row[0] - theta[0] - theta[1] * row[1])


def overidentified(data):
    return tvjax.dsup_moments_test(instrumented, data, [0.0, 0.3], test=1, **SEARCH)


def test_overidentified_moments_follow_the_projection_formula():
    y, x, w = simulate()
    z, target = np.column_stack([x, w, np.ones(ROWS)]), y - 0.3 * x[:, 0]
    weight = np.eye(4)
    for _ in range(2):
        level = z.sum(0) @ weight @ (target @ z) / (z.sum(0) @ weight @ z.sum(0))
        terms = z * (target - level)[:, None]
        weight = np.linalg.inv(hac(terms, None))
    root = np.linalg.cholesky(weight).T
    free, tested = root @ z.mean(0), root @ (x[:, 0] @ z)
    c = tested - free * (free @ tested) / (free @ free)
    assert_equals_enumeration(
        overidentified(np.column_stack([y, x, w])),
        lambda a, b: (c @ root @ terms[a:b].sum(0)) ** 2 / (c @ c) / (b - a),
        rtol=1e-6,
    )


@pytest.mark.parametrize("form", ["lm", "wald", "moments"])
def test_gradient_equals_finite_differences(form, x64):
    def stat(data):
        if form == "moments":
            return overidentified(data).stat
        lags = None if form == "lm" else 2
        return fit(data[:, 0], data[:, 1:3], data[:, 3], form=form, hac_lags=lags).stat

    data, step = np.column_stack(simulate()), 1e-5 * np.column_stack(simulate(5))
    expected = (stat(data + step) - stat(data - step)) / 2
    np.testing.assert_allclose(np.sum(jax.jit(jax.grad(stat))(data) * step), expected, rtol=1e-4)


def test_a_float32_batch_agrees_and_isolates_a_failure():
    y, x, w = (np.stack(parts) for parts in zip(*map(simulate, range(3)), strict=True))
    y[2, 5] = np.nan
    batch = jax.jit(jax.vmap(lambda *data: fit(*data, draws=399)))(y, x, w)
    single = fit(*simulate(1), draws=399)
    np.testing.assert_allclose(batch.path[1], single.path, rtol=1e-3)
    np.testing.assert_allclose(batch.pvalue[1], single.pvalue, rtol=1e-6)
    assert list(batch.ok) == [True, True, False] and np.isnan(batch.pvalue[2])
    assert "missing or infinite" in batch.replication(2).summary()


def test_pvalues_and_critical_values_agree():
    table = tvjax.dsup_critical_values(2, 0.2, 3, draws=399)
    assert np.all(np.diff(table.dsup) > 0) and np.all(table.dsup >= table.sup[:, 0])
    result = fit(*simulate(), draws=399)
    np.testing.assert_array_equal(result.critical_values.sup, table.sup)
    sizes = [result.pvalue, result.pvalue - 1 / 400]
    at, below = tvjax.dsup_critical_values(2, 0.2, 3, draws=399, sizes=sizes).dsup
    assert at < result.stat <= below
    assert table.tidy().shape == (16, 3) and "2.5\\%" in table.to_latex()
    assert len(table.plot().axes[0].lines) == 4
    plt.close("all")


@pytest.mark.parametrize(("p", "trim"), [(1, 0.05), (3, 0.15)])
def test_size(p, trim):
    def stat(data):
        return tvjax.dsup_test(data[:, 0], data[:, 1:], max_breaks=2, trim=trim, draws=0).stat

    data = np.random.default_rng(p).normal(size=(1000, 200, 1 + p))
    stats = jax.jit(lambda batch: jax.lax.map(stat, batch))(data)
    critical = tvjax.dsup_critical_values(p, trim, 2, sizes=0.05, draws=2000, steps=200).dsup
    assert 0.025 < np.mean(stats > critical) < 0.075


@pytest.fixture
def dated():
    index = pd.period_range("1999-11", periods=ROWS + 3, freq="M")
    y, x, w = simulate()
    y = pd.Series(y, MONTHS, name="returns").reindex(index)
    return fit(y, pd.DataFrame(x, MONTHS, ["a", "b"]), pd.Series(w, MONTHS), draws=399)


def test_missing_ends_are_reported_and_rows_count_from_the_data_as_given(dated):
    plain = fit(*simulate())
    np.testing.assert_array_equal(dated.breaks, np.where(plain.breaks < 0, -1, plain.breaks + 2))
    assert dated.dates.equals(MONTHS) and dated.break_dates(3).equals(MONTHS[plain.breaks[2]])
    assert "2 at the start, 1 at the end" in dated.summary()
    assert str(dated.break_dates()[0]) in dated.to_latex()
    assert plain.pvalue is None and "pvalue" not in plain.tidy()


def test_plot_shows_the_path_the_critical_value_and_the_dates(dated):
    panel = dated.plot(2, size=0.1).axes[0]
    path, stat, critical = (line.get_ydata() for line in panel.lines[:3])
    np.testing.assert_array_equal(path, dated.path_at(2))
    assert (stat[0], critical[0]) == (dated.sup_stats[1] / 2, dated.critical_values.dsup[0])
    labels = [label.get_text() for label in panel.child_axes[0].get_xticklabels()]
    assert labels == [str(date) for date in dated.break_dates(2)]
    assert len(fit(*simulate()).plot(0).axes[0].lines) == 1
    plt.close("all")


def test_round_trip(dated, tmp_path):
    tvjax.save(dated, tmp_path / "test.npz")
    loaded = tvjax.load(tmp_path / "test.npz")
    assert loaded.summary() == dated.summary()
    np.testing.assert_array_equal(loaded.paths, dated.paths)


def test_a_constant_stretch_stops_the_wald_form_and_is_a_warning_for_lm():
    y, x, w = simulate()
    x[10:19, 1] = 2
    with pytest.raises(InputError, match=r"x1.* is constant from row 10 to row 18"):
        fit(y, x, w, form="wald")
    with pytest.warns(tvjax.EstimationWarning, match="constant from row 10 to row 18"):
        assert fit(y, x, w).ok


Y, X, W = simulate()
GAP = pd.Series(np.where(np.arange(ROWS) == 14, np.nan, Y), MONTHS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(Y, X, W, max_breaks=5), "largest feasible max_breaks is 4"),
        (lambda: fit(Y, X, W, form="wald", trim=0.05), "Use trim=0.1 or more"),
        (lambda: fit(GAP, X, W), "missing at 2001-03"),
        (lambda: fit(Y, np.ones(ROWS), W), "x is constant"),
        (lambda: fit(Y, X, X[:, 0]), "collinear with controls"),
        (lambda: fit(2 * W, X, W), "fitted exactly"),
        (lambda: fit(X, Y, W), "y must be one series"),
        (lambda: fit(Y, None, W), "x is None"),
        (lambda: fit(Y, X, W, form="lr"), "form='lr'"),
        (lambda: fit(Y, X, W, hac_lags=ROWS), "hac_lags"),
        (lambda: fit(Y, X, W, draws=-1), "draws"),
        (lambda: fit(Y, X, W).path_at(4), "k must be a whole number from 0 to 3"),
        (lambda: fit(Y, X, W).plot(size=0.2), "size=0.2"),
        (lambda: tvjax.dsup_critical_values(0), "p must be"),
        (lambda: tvjax.dsup_critical_values(1, 0.3), "largest feasible max_breaks is 2"),
        (lambda: tvjax.dsup_critical_values(1, sizes=[5]), "pass 0.05"),
        (lambda: tvjax.dsup_critical_values(1, draws=50), "at least 99"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("test", "message"), [(2, "from 0 to 1"), ([1, 1], "twice"), ([], "empty")]
)
def test_bad_choice_of_tested_parameters(test, message):
    with pytest.raises(InputError, match=message):
        tvjax.dsup_moments_test(instrumented, np.column_stack([Y, X, W]), [0, 0.3], test=test)


def test_published_equity_premium_statistic(papers_data):
    data = tvjax.datasets.load("goyal_welch")
    premium = np.log1p(data["sp500_return"]) - np.log1p(data["rfree"])
    result = tvjax.dsup_test(premium["1946":], data["ntis"].shift(), draws=0)
    assert abs(result.stat - 21.43) < 0.3


def test_a_bandwidth_beyond_the_sample_warns():
    level = np.cumsum(1 + 0.3 * np.random.default_rng(0).normal(size=101))
    with pytest.warns(tvjax.EstimationWarning, match="automatic bandwidth exceeds the sample"):
        tvjax.dsup_test(level[1:], level[:-1], max_breaks=1, draws=0)
