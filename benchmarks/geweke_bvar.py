"""Joint-distribution tests of the VAR's samplers (Geweke 2004): python -m benchmarks.geweke_bvar

Each replicate starts from a draw of parameters and data made in NumPy, then alternates a Gibbs
update with new data. A correct update leaves the joint law unchanged, so the ranks of any statistic
have the same mean and spread at the end as at the start. Replicates are independent, which makes
each paired z standard normal. Gibbs is also compared with NUTS. Exits with 1 if a correct sampler
fails or a planted error passes.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import special, stats

from benchmarks.harness import markdown_table
from tvjax import samplers
from tvjax.samplers import priors, var_gibbs, volatility

LIMIT = 4.4  # the largest of 100 standard normals is beyond this once in 1,000 times
MEANS = (0.04, 0.04**2, 0.02**2)
PRIORS = {
    "horseshoe": samplers.Horseshoe(),
    "ng": samplers.NormalGamma(),
    "ngg": samplers.NormalGammaGamma(),
    "minnesota": samplers.Minnesota(MEANS),
}
# Under the default κ² ~ G(0.01, 0.01) hardly any simulated VAR stays in range.
SWEEP_PRIORS = {name: prior for name, prior in PRIORS.items() if name != "ng"}
SWEEP_PRIORS["ng, κ² ~ G(3, 3)"] = samplers.NormalGamma(shape=3.0, rate=3.0)
MEMBER = np.array([2, 0, 1, 2, 2, 1, 2, 2])  # blocks of one, two and five

# The VAR has three variables in two countries, and one lag.
COUNTRIES, SQUARES, ROOM = ("A", "A", "B"), np.array([0.5, 1.0, 3.0]), 10
PANEL_BLOCKS = np.array([0, 1, 2, 3, 0, 2, 1, 3, 0, 4, 4, 1, 5, 5, 5])
MINNESOTA_BLOCKS = np.array([0, 1, 2, 1, 0, 2, 2, 2, 0])
LARGEST_VALUE = 1e3
FLOOR = (0.3, 0.0, 1.0)

Arrays = dict[str, np.ndarray]


class Outcome(NamedTuple):
    """Each comparison's z, and the least share of replicates in which a statistic moved."""

    z: np.ndarray
    moved: float = 1.0

    @property
    def largest(self) -> float:
        return float(np.abs(self.z).max())

    @property
    def passes(self) -> bool:
        return self.largest < LIMIT and self.moved > 0.5


def rank_scores(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Pooled ranks and their squares about the middle, which have moments whatever the tails."""
    ranks = stats.rankdata(np.concatenate([first, second]), axis=0) / (len(first) + len(second))
    return np.split(np.hstack([ranks, (ranks - 0.5) ** 2]), [len(first)])


def compare(start: np.ndarray, end: np.ndarray) -> Outcome:
    change = np.subtract(*rank_scores(end, start))
    return Outcome(change.mean(axis=0) / stats.sem(change), (start != end).mean(axis=0).min())


def draw_scales(name: str, rng: np.random.Generator, member: np.ndarray, count: int) -> Arrays:
    """`count` draws of a prior's state, from its definition."""
    sizes = np.bincount(member)
    shared, local = (count, len(sizes)), (count, len(member))
    steps = np.broadcast_to(-np.log(sizes) / 2, shared)

    def log_gamma(shape: np.ndarray) -> np.ndarray:
        return stats.loggamma.rvs(shape, random_state=rng)

    if name == "minnesota":
        return {"log_lambda": np.log(rng.exponential(MEANS, shared))}
    if name.split(",")[0] == "ng":
        shape = 0.01 if name == "ng" else 3.0  # of κ², and its rate too
        a, log_kappa2 = rng.exponential(1 / sizes, shared), log_gamma(np.full(shared, shape))
        log_kappa2 -= np.log(shape)
        log_omega = log_gamma(a[:, member]) - (np.log(a / 2) + log_kappa2)[:, member]
        return {
            "log_omega": log_omega,
            "log_a": np.log(a),
            "log_kappa2": log_kappa2,
            "log_step": steps,
        }
    if name == "ngg":
        a, c = rng.beta(2, 1, (2, *shared)) / 2
        return {
            "log_tau": log_gamma(a[:, member]),
            "log_ell": log_gamma(c[:, member]),
            "log_phi": log_gamma(c) - log_gamma(a),
            "logit_2a": special.logit(2 * a),
            "logit_2c": special.logit(2 * c),
            "log_steps": np.stack([steps, steps], axis=1),
        }
    power = {"horseshoe": 2, "printed horseshoe": 1}[name]
    return {
        "log_psi": np.log(rng.standard_cauchy(local) ** 2),
        "log_lambda": power * np.log(abs(rng.standard_cauchy(shared))),
    }


def log_variance(scales: Arrays, member: np.ndarray) -> np.ndarray:
    if "log_omega" in scales:
        return scales["log_omega"]
    if "log_phi" in scales:
        return scales["log_phi"][:, member] + scales["log_tau"] - scales["log_ell"]
    return scales["log_lambda"][:, member] + scales.get("log_psi", 0)


@jax.jit
def _update(key: Any, prior: Any, scales: Arrays, log_squares: Any) -> Arrays:
    blocks = samplers.Blocks(jnp.asarray(MEMBER), jnp.asarray(np.bincount(MEMBER), float))
    return jax.vmap(lambda *own: prior.update(*own, blocks, jnp.zeros(())))(
        jax.random.split(key, len(log_squares)), scales, log_squares
    )


def check_prior(law: str, prior: Any, replicates: int, steps: int) -> Outcome:
    """Test `prior.update` against the prior named `law`. The coefficients are the data."""
    rng = np.random.default_rng(0)
    scales = draw_scales(law, rng, MEMBER, replicates)

    def draw_log_squares() -> np.ndarray:
        return log_variance(scales, MEMBER) + np.log(rng.chisquare(1, (replicates, len(MEMBER))))

    def statistics() -> np.ndarray:
        own = [scales[name] for name in sorted(scales) if "step" not in name]
        variances = log_variance(scales, MEMBER)
        return np.hstack([*own, variances, log_squares - variances])

    log_squares = draw_log_squares()
    start = statistics()
    for step in range(steps):
        log_squares = draw_log_squares() if step else log_squares
        with jax.enable_x64(True):
            scales = jax.device_get(_update(jax.random.key(step), prior, scales, log_squares))
    return compare(start, statistics())


def draw_state(name: str, rng: np.random.Generator, count: int, stochastic: bool) -> Any:
    """`count` draws of every parameter of the VAR, from the definitions."""
    member = MINNESOTA_BLOCKS if name == "minnesota" else PANEL_BLOCKS[: 12 + 3 * stochastic]
    scales = draw_scales(name, rng, member, count)
    variances = np.exp(log_variance(scales, member))
    if name == "minnesota":
        intercepts = np.broadcast_to(100 * SQUARES[:, None], (count, 3, 1))
        lags = variances.reshape(count, 3, 3) * SQUARES[:, None] / SQUARES
        variances = np.dstack([intercepts, lags]).reshape(count, 12)
        variances = np.hstack([variances, np.full((count, 3), 10)])
    values = np.sqrt(variances) * rng.normal(size=variances.shape)
    if stochastic:
        a_matrix = np.tile(np.eye(3), (count, 1, 1))
        a_matrix[:, [1, 2, 2], [0, 0, 1]] = values[:, 12:]
        phi = stats.invwishart.rvs(5, 0.01 * np.eye(3), count, rng)
        start = rng.normal(np.log(SQUARES), np.sqrt(10), (count, 3))
        moves = np.linalg.cholesky(phi) @ rng.normal(size=(count, 3, ROOM))
        log_volatility = np.dstack([start, moves]).cumsum(axis=2)
    else:
        root = np.linalg.cholesky(stats.invwishart.rvs(5, np.diag(SQUARES), count, rng))
        own = np.einsum("rii->ri", root)[:, :, None]
        a_matrix, log_volatility = own * np.linalg.inv(root), 2 * np.log(own)
        phi = np.zeros((count, 3, 3))
    coefs = values[:, :12].reshape(count, 3, 4)
    return samplers.VarState(coefs, a_matrix, log_volatility, phi, scales)


def draw_series(rng: np.random.Generator, state: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each replicate's series, and whether it is in range. Rows beyond `rows` hold junk."""
    count = len(state.coefs)
    errors = np.exp(state.log_volatility[:, :, -ROOM:] / 2) * rng.normal(size=(count, 3, ROOM))
    for i in (1, 2):
        errors[:, i] -= np.einsum("rj,rjt->rt", state.a_matrix[:, i, :i], errors[:, :i])
    series = np.full((count, 1 + ROOM, 3), 77.0)
    series[:, 0] = [1.0, -0.5, 2.0]
    for t in range(rows):
        lagged = np.einsum("rij,rj->ri", state.coefs[:, :, 1:], series[:, t])
        series[:, t + 1] = state.coefs[:, :, 0] + lagged + errors[:, :, t]
    return series, (abs(series) < LARGEST_VALUE).all(axis=(1, 2))


def _var_statistics(state: Any, series: np.ndarray, rows: int) -> np.ndarray:
    """Parameters, and the standardised shocks and steps that tie them to the data."""
    h, fitted = state.log_volatility, state.coefs[:, :, 1:] @ series[:, :rows].mT
    residuals = series[:, 1 : rows + 1].mT - state.coefs[:, :, :1] - fitted
    shocks = state.a_matrix @ residuals * np.exp(-h[:, :, -ROOM:][:, :, :rows] / 2)
    upper = np.triu_indices(3)
    columns = [state.coefs.reshape(-1, 12), state.a_matrix[:, [1, 2, 2], [0, 0, 1]], h[:, :, 0]]
    columns += [(shocks @ shocks.mT)[:, *upper], shocks.sum(axis=2)]
    if h.shape[2] > 1:
        moves = np.linalg.solve(np.linalg.cholesky(state.phi), np.diff(h[:, :, : rows + 1]))
        columns += [h[:, :, rows], state.phi[:, *upper], (moves**2).sum(axis=2)]
    own = [value[:, [0, -1]] for name, value in sorted(state.scales.items()) if "step" not in name]
    return np.hstack(columns + own)


@functools.partial(jax.jit, static_argnums=0)
def _sweep(
    sweep: Callable, key: Any, state: Any, series: Any, rows: Any, prior: Any, floor: Any
) -> Any:
    def one(key: Any, state: Any, series: Any) -> Any:
        x = jnp.column_stack([jnp.ones(ROOM), series[:-1]])
        return sweep(key, state, samplers.VarData.of(series[1:], x, rows, floor), prior)

    return jax.vmap(one)(jax.random.split(key, len(series)), state, series)


def check_sweep(
    name: str,
    replicates: int,
    steps: int,
    *,
    rows: int = ROOM,
    stochastic: bool = True,
    floor: tuple[float, ...] = (0.0, 0.0, 0.0),
    sweep: Callable = samplers.sweep,
) -> Outcome:
    """Test the whole sweep.

    These priors often imply series that overflow, so the joint law is restricted to series in
    range. That leaves each posterior as it is. New data out of range are refused, which is an
    exact Metropolis step for the restricted law. The prior under a `floor` is drawn by rejection.
    """
    rng, floors = np.random.default_rng(0), np.array(floor)
    prior = samplers.VarPrior.of(
        SWEEP_PRIORS[name], np.log(SQUARES), lags=1, countries=COUNTRIES, stochastic=stochastic
    )
    with np.errstate(over="ignore", invalid="ignore"), jax.enable_x64(True):
        found = []
        while sum(len(series) for _, series in found) < replicates:
            state = draw_state(name, rng, replicates, stochastic)
            series, in_range = draw_series(rng, state, rows)
            if in_range.mean() < 0.01:
                raise ValueError(f"Under the {name} prior, under 1% of series are in range.")
            if floors.any():
                precisions = np.exp(-state.log_volatility[:, :, 1 : 1 + rows]).sum(axis=2)
                in_range &= rng.exponential(size=replicates) > precisions @ floors / 2
            found.append(jax.tree.map(lambda leaf, keep=in_range: leaf[keep], (state, series)))
        state, series = jax.tree.map(lambda *parts: np.concatenate(parts)[:replicates], *found)
        start = _var_statistics(state, series, rows)
        for step in range(steps):
            if step:
                proposed, in_range = draw_series(rng, state, rows)
                series = np.where(in_range[:, None, None], proposed, series)
            moved = _sweep(sweep, jax.random.key(step), state, series, rows, prior, floors)
            state = jax.device_get(moved)
    return compare(start, _var_statistics(state, series, rows))


class KappaRateWithoutHalf(samplers.NormalGamma):
    def update(self, key, scales, log_squares, blocks, gain):
        new = super().update(key, scales, log_squares, blocks, gain)
        total, log_rate = new["log_a"] + blocks.log_sum(new["log_omega"]), np.log(self.rate)
        ratio = jnp.logaddexp(log_rate, total - np.log(2)) - jnp.logaddexp(log_rate, total)
        return {**new, "log_kappa2": new["log_kappa2"] + ratio}


class StrayLogA(samplers.NormalGammaGamma):
    powers = (-1, 0)  # of a and of c, multiplying their conditional densities

    def update(self, *args):
        metropolis, powers = priors.metropolis, iter(self.powers)

        def tilted(key, density, *rest):
            power = next(powers)
            return metropolis(key, lambda z: density(z) + power * jax.nn.log_sigmoid(z), *rest)

        with mock.patch.object(priors, "metropolis", tilted):
            return super().update(*args)


class StrayLogC(StrayLogA):
    powers = (0, 1)


class DoubledC(samplers.Minnesota):
    def update(self, key, scales, log_squares, blocks, gain):
        return super().update(key, scales, log_squares - np.log(2), blocks, gain)


def sweep_with_stale_indicators(key, state, data, prior):
    """Draw the mixture indicators before the coefficients, as if straight after the last h."""
    shocks, draw = state.a_matrix @ (data.y - state.coefs @ data.x), volatility.draw_mixture
    errors = jnp.log(shocks**2 + 1e-12) - state.log_volatility[:, 1:]
    with mock.patch.object(volatility, "draw_mixture", lambda key, _: draw(key, errors)):
        return samplers.sweep(key, state, data, prior)


def sweep_ignoring_later_equations(key, state, data, prior):
    """The uncorrected triangular step: only an equation's own shock informs its draw."""
    draw = var_gibbs.draw_coefficients

    def triangular(key, coefs, y, x, products, a_matrix, precisions, variances):
        def equation(coefs, i):
            own = a_matrix[i] @ (y - coefs @ x) + coefs[i] @ x
            one = (coefs[i, None], own[None], x, products, jnp.eye(1), precisions[i, None])
            row, logs = draw(jax.random.fold_in(key, i), *one, variances[i, None])
            return coefs.at[i].set(row[0]), logs[0]

        return jax.lax.scan(equation, coefs, jnp.arange(len(y)))

    with mock.patch.object(var_gibbs, "draw_coefficients", triangular):
        return samplers.sweep(key, state, data, prior)


PRIOR_ERRORS = {
    "λ half-Cauchy, not √λ": ("printed horseshoe", PRIORS["horseshoe"]),
    "κ²'s rate without the half": ("ng", KappaRateWithoutHalf()),
    "a lone −log a": ("ngg", StrayLogA()),
    "−(a−1) log c": ("ngg", StrayLogC()),
    "2C for C": ("minnesota", DoubledC(MEANS)),
    "0.04 as a rate": ("minnesota", samplers.Minnesota(tuple(1 / mean for mean in MEANS))),
}
SWEEP_ERRORS = {
    "indicators after h": sweep_with_stale_indicators,
    "uncorrected triangular step": sweep_ignoring_later_equations,
}


def check_against_nuts(draws: int) -> Outcome:
    """Compare `draws` of NUTS with ten times as many Gibbs sweeps, on 30 rows of two variables."""
    shocks = np.random.default_rng(0).normal(size=(31, 2)) @ [[1, 0.5], [0, 1]]
    series = shocks * np.exp(np.linspace(0.4, -0.4, 31))[:, None]
    for t in range(1, 31):
        series[t] += series[t - 1] @ [[0.5, 0.3], [0, 0.2]]
    with jax.enable_x64(True):
        data = jax.jit(samplers.VarData.of_series, static_argnums=1)(series, 1)
        prior = samplers.VarPrior.of(samplers.Horseshoe(), np.log([1, 1.5]), lags=1)

        def run(kernel: Any, count: int) -> Arrays:
            driver = MCMC(kernel, num_warmup=count // 4, num_samples=count, progress_bar=False)

            def sample(key: Any) -> Arrays:
                driver.run(key, data, prior)
                return driver.get_samples()

            return jax.device_get(jax.jit(sample)(jax.random.key(0)))

        gibbs = run(samplers.VarGibbs(), 10 * draws)
        nuts = run(NUTS(samplers.var_program, target_accept_prob=0.9), draws)

    def table(found: Arrays) -> np.ndarray:
        found = {**found, "log_volatility": found["log_volatility"][:, ::14]}
        return np.hstack([found[site].reshape(len(found[site]), -1) for site in gibbs])

    varies = np.ptp(table(gibbs), axis=0) > 1e-12
    scores = rank_scores(table(gibbs)[:, varies], table(nuts)[:, varies])
    variance = sum(one.var(axis=0) / effective_sample_size(one[None]) for one in scores)
    return Outcome((scores[0].mean(axis=0) - scores[1].mean(axis=0)) / np.sqrt(variance))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=5)
    parser.add_argument("--draws", type=int, default=3_000, help="of NUTS")
    options = parser.parse_args()
    size, rows = (options.replicates, options.steps), []

    def record(label: str, outcome: Outcome, correct: bool = True) -> None:
        as_expected = outcome.passes if correct else outcome.largest > LIMIT
        verdict = ("passes" if correct else "caught") if as_expected else "UNEXPECTED"
        rows.append((label, len(outcome.z), f"{outcome.largest:.1f}", verdict))
        print(*rows[-1], file=sys.stderr)

    for name, prior in PRIORS.items():
        record(f"Prior alone: {name}", check_prior(name, prior, *size))
    for name in SWEEP_PRIORS:
        record(f"Sweep: {name}", check_sweep(name, *size))
    record("Sweep: horseshoe, 4 of 10 rows padding", check_sweep("horseshoe", *size, rows=6))
    record("Sweep: horseshoe, two floors", check_sweep("horseshoe", *size, floor=FLOOR))
    constant = check_sweep("horseshoe", *size, rows=6, stochastic=False)
    record("Sweep: horseshoe, padded, constant volatility", constant)
    for label, (law, prior) in PRIOR_ERRORS.items():
        record(f"Error: {label}", check_prior(law, prior, *size), correct=False)
    for label, sweep in SWEEP_ERRORS.items():
        record(f"Error: {label}", check_sweep("horseshoe", *size, sweep=sweep), correct=False)
    record("Gibbs against NUTS: horseshoe", check_against_nuts(options.draws))
    print(markdown_table(["Test", "Comparisons", "Largest absolute z", "Verdict"], rows))
    return int(any(row[-1] == "UNEXPECTED" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
