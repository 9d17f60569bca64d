"""Speed of the mean-group IV path with both tests: python -m benchmarks.speed_panel

No peer has this estimator, so the baseline is NumPy, vectorised over units. It is timed both as a
loop over dates and with all dates at once, and the faster form counts.
"""

from functools import partial

import numpy as np

import tvjax
from benchmarks import harness, table

UNITS, DATES, BANDWIDTH = 500, 200, 200**0.5


def simulate(units):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(DATES, units, 4))
    loadings = np.array([[1, 0], [0, 1], [0.5, 0.5], [0.5, -0.5]])
    common = rng.normal(size=(DATES, units, 1))
    x = np.einsum("tnp,npk->tnk", z, loadings + 0.3 * rng.normal(size=(units, 4, 2)))
    x += common + rng.normal(size=x.shape)
    y = np.einsum("tnk,nk->tn", x, 1 + 0.5 * rng.normal(size=(units, 2)))
    return y + common[..., 0] + rng.normal(size=y.shape), x, z


def with_tvjax(y, x, z):
    fit = tvjax.panel_regress(y, x, z=z, bandwidth=BANDWIDTH)
    return fit.params, fit.se, fit.hausman.stat, fit.j_test.stat, fit.unit_params[:, :9]


def with_numpy(y, x, z, *, by_date):
    dates, units = y.shape
    x, z = (np.concatenate([np.ones((dates, units, 1)), block], axis=2) for block in (x, z))
    xy = np.concatenate([x, y[..., None]], axis=2)
    kernel = np.exp(-0.5 * (np.subtract.outer(*[np.arange(dates)] * 2) / BANDWIDTH) ** 2)

    def sums(left, right):
        if by_date:
            left, right = left.transpose(1, 2, 0).copy(), right.transpose(1, 0, 2).copy()
            return np.array([(left * weights) @ right for weights in kernel])
        products = left[..., None] * right[..., None, :]
        return (kernel @ products.reshape(dates, -1)).reshape(products.shape)

    def transposed(matrices):
        return matrices.swapaxes(-1, -2)

    def mean_group(gram, system):
        own = np.linalg.solve(gram, system)
        mean = own.mean(axis=1)
        inverse = np.linalg.inv(mean[..., :-1])
        params = inverse @ mean[..., -1:]
        errors = own[..., -1] - np.einsum("tnab,tb->tna", own[..., :-1], params[..., 0])
        return params, errors @ transposed(inverse) / np.sqrt(units * (units - 1))

    def quadratic(vector, matrix):
        return (transposed(vector) @ np.linalg.solve(matrix, vector))[:, 0, 0]

    z_xy, x_xy = sums(z, xy), sums(x, xy)
    fitted = z @ np.linalg.solve(sums(z, z), z_xy[..., :-1]).mean(axis=1)
    system = sums(fitted, xy)
    params, influence = mean_group(sums(fitted, fitted), system)
    other, other_influence = mean_group(x_xy[..., :-1], x_xy)
    gaps = (influence - other_influence)[..., 1:]
    hausman = quadratic((params - other)[:, 1:], transposed(gaps) @ gaps)

    moments = z_xy[..., -1] - np.einsum("tnab,tb->tna", z_xy[..., :-1], params[..., 0])
    variance, total = transposed(moments) @ moments, moments.sum(axis=1)[..., None]
    slope = z_xy[..., :-1].sum(axis=1)
    weighted = transposed(np.linalg.solve(variance, slope))
    j_stat = quadratic(
        total - slope @ np.linalg.solve(weighted @ slope, weighted @ total), variance
    )
    own = np.linalg.solve(system[..., :-1], system[..., -1:])[..., 0]
    return params[..., 0], np.linalg.norm(influence, axis=1), hausman, j_stat, own[:, :9]


def rows():
    data = simulate(UNITS)
    forms = {str(form): partial(with_numpy, *data, by_date=form) for form in (True, False)}
    form, threads = harness.fastest(forms)
    theirs = harness.measure_peer(forms[form], threads)
    ours, larger = (harness.measure(partial(with_tvjax, *d)) for d in (data, simulate(10 * UNITS)))
    harness.check_agreement(ours.answer, theirs.answer, tolerance=1e-8)
    yield table.Row("`panel_regress`", ours, "NumPy", theirs.warm, larger, "units")


if __name__ == "__main__":
    table.show(rows())
