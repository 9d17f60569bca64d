"""The rivals' samplers against their joint laws, and their parts against dense algebra."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import geweke_rivals
from tests.rivals.world import Y, model
from tvjax.kernels.ar1 import residual_spread
from tvjax.rivals.factor_panel import loadings
from tvjax.rivals.factors import factor_law, principal_components
from tvjax.samplers import Minnesota, VarPrior, short_walks, trends


@pytest.mark.parametrize("name", geweke_rivals.CASES)
def test_a_sweep_keeps_the_joint_law(name):
    assert geweke_rivals.check(name, 600, 3).passes


def test_the_joint_test_catches_a_wrong_prior(monkeypatch):
    class Mistaken(trends.TrendGibbs):
        pass

    monkeypatch.setattr(trends, "OMEGA_VARIANCE", 0.2)
    assert not geweke_rivals.check("ucsv", 600, 3, Mistaken).passes


def test_a_short_walk_has_the_dense_posterior(monkeypatch, x64):
    rng, rows = np.random.default_rng(0), 5
    observed, precisions = rng.normal(size=(2, rows)), rng.exponential(size=(2, rows))
    precisions[1, 2], root, sizes = 0, np.array([[0.5, 0], [0.4, 0.3]]), rng.exponential(size=rows)
    spans = np.minimum.outer(*[np.append(0, sizes).cumsum()] * 2)
    prior = np.kron(root @ root.T, spans) + np.kron(3 * np.eye(2), np.ones_like(spans))
    weights, values = (np.pad(part, ((0, 0), (1, 0))).ravel() for part in (precisions, observed))
    cov = np.linalg.inv(np.linalg.inv(prior) + np.diag(weights))

    # The draw is linear in its normals, so they can stand in for the key.
    monkeypatch.setattr(short_walks, "normal", lambda noise, shape, _: noise.reshape(shape))
    draw = jax.vmap(
        lambda z: short_walks.draw_short_walk(z, observed, precisions, root, 3.0, sizes)
    )
    mean, *moved = np.asarray(jax.jit(draw)(np.eye(23, 22, -1))).reshape(23, -1)
    assert_allclose(mean, cov @ (weights * values), atol=1e-12)
    assert_allclose((moved - mean).T @ (moved - mean), cov, atol=1e-12)


def test_the_criteria_find_the_factors_and_their_law_is_the_dense_posterior():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(300, 2)) @ [[1, 0.5], [0, 1]]
    for t in range(2, 300):
        factors[t] += 0.3 * factors[t - 1] - 0.5 * factors[t - 2]
    values = factors @ rng.normal(size=(2, 40)) + rng.normal(size=(300, 40))
    found = principal_components(5 + values * rng.exponential(size=40), 3, np)
    assert found.any(axis=0).tolist() == [True, True, False]
    assert np.all(np.linalg.lstsq(found[:, :2], factors)[1] < 0.1 * (factors**2).sum(axis=0))

    law, y = factor_law(found, 3, 1, np), found[3:, :2]
    x = np.hstack([found[2:-1, :2], found[1:-2, :2]])
    errors = y - x @ np.linalg.lstsq(x, y)[0]
    sigma = errors.T @ errors / (len(y) - 4)
    cov = np.linalg.inv(np.kron(np.linalg.inv(sigma), x.T @ x) + np.eye(8) / 100)
    used = np.zeros((3, 12), bool)
    used[:2, [1, 2, 5, 6]] = True
    assert law.lags == 2 and not law.mean[~used].any()
    assert_allclose(law.mean[used], cov @ np.linalg.solve(sigma, y.T @ x).ravel())
    root = np.kron(law.left, law.right.T) * law.spread.ravel()
    assert_allclose(root[used.ravel()] @ root[used.ravel()].T, cov, atol=1e-12)
    assert not root[~used.ravel()].any()
    assert_allclose(law.root @ law.root.T, np.pad(sigma, (0, 1)))


def test_the_loadings_are_the_papers_example():
    a, b, c, d, o = np.array(
        [[0, 1, 1, 0, 0], [0, 0, 0, 1, 1], [0, 1, 0, 1, 0], [0, 0, 1, 0, 1], [0] * 5]
    )
    expected = [np.ones((4, 5)), [a, a, o, o], [o, o, b, b], [c, o, c, o], [o, d, o, d]]
    assert_allclose(loadings(np.arange(4).reshape(2, 2), 1), expected)
    assert_allclose(loadings(np.arange(4).reshape(2, 2), 2)[-1], [[0] * 5 + [1] * 4] * 4)


def test_the_prior_variances_follow_their_formulas():
    y = Y * np.arange(1, 7)
    squares = residual_spread(y.to_numpy(), np) ** 2

    def prior(name, **options):
        return model(name, standardize=False, **options)._prepare(y).lanes.priors[0]

    large = VarPrior.of(Minnesota(), np.log(squares[2:4]), lags=2)
    assert_allclose(prior("cvar", lags=2).base[1].ravel(), large.base[:-1], atol=1e-12)
    starred = residual_spread((0.8 * y["B"] + 0.2 * y["C"]).to_numpy(), np) ** 2
    found = prior("gvar", lags=2)
    assert_allclose(np.exp(found.base[0, 1, 5:]), np.tile(squares[1] / starred, 3))
    assert found.blocks.member[0, 11:].tolist() == [3, 1, 0, 1, 0, *[2] * 6]
    expected = [[100 * squares[0], 0.04, 0], [100 * squares[1], 0.04, 0.01]]
    assert_allclose(np.exp(prior("ar_sv").base[:2, 0]), expected)
    ratio = squares[0] / squares[1]
    expected = [[0, 0, 1, ratio], [10, 0, 1 / ratio, 1]]
    assert_allclose(np.exp(prior("cvar_h").base[0, :, 1:]), expected)
    expected = squares.sum() / np.array([1, 1, 1, 1, 1, 1, 4, 9])
    assert_allclose(prior("factor_panel", lags=3).variances[0], expected)
