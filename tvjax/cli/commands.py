"""The estimators' commands. Each is a thin layer over the Python function of the same name."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import tvjax
from tvjax.cli.shared import Output, Source, Window, with_groups
from tvjax.errors import InputError, unknown

Names = list[str] | None
Variables = Annotated[Names, Option("--y", metavar="COLUMNS", help="The variables.")]
Outcome = Annotated[Names, Option("--y", metavar="COLUMN", help="The outcome.")]
Regressors = Annotated[Names, Option("--x", metavar="COLUMNS", help="The regressors.")]
Instruments = Annotated[Names, Option("--z", metavar="COLUMNS", help="Every instrument.")]
Exogenous = Annotated[Names, Option(metavar="COLUMNS", help="Further regressors.")]
Lags = Annotated[int, Option(help="The number of lags.")]
Horizon = Annotated[int, Option(help="The last horizon.")]
Cumulative = Annotated[bool, Option("--cumulative", help="Sum the responses over horizons.")]
Intercept = Annotated[bool, Option(help="Include a constant.")]
Size = Annotated[float, Option(help="Multiplies the responses.")]
Seed = Annotated[int, Option(help="The seed of the random numbers.")]

# The data arguments of each ready model, by the option that names them; the first few are needed.
_MODELS = {
    "ma1": ("y", 1),
    "arch": ("y", 1),
    "euler": ("yxz", 2),
    "gravity": ("yxz", 2),
    "linear-iv": ("yxz", 3),
    "linear-sdf": ("yx", 2),
}


def _job(command: str, source: Any, out: Any) -> Any:
    from tvjax.cli.job import Job

    return Job(command, source, out)


def _fitted(estimator: Any, /, *arguments: Any, **options: Any) -> Any:
    from tvjax.cli.job import working

    with working("Estimating"):
        return estimator(*arguments, **options)


@with_groups
def svar_iv(
    source: Source,
    window: Window,
    out: Output,
    lags: Lags,
    y: Variables = None,
    z: Annotated[Names, Option("--z", metavar="COLUMN", help="The instrument.")] = None,
    horizon: Horizon = 20,
    method: Annotated[str, Option(help="external or internal.")] = "external",
    scale: Annotated[str, Option(help="sd, or unit for a unit impact on --shock.")] = "sd",
    shock: Annotated[str | None, Option(help="A variable; by default the first.")] = None,
    anchor: Annotated[str | None, Option(help="The one date of that unit impact.")] = None,
    size: Size = 1.0,
    cumulative: Cumulative = False,
    exog: Exogenous = None,
) -> None:
    """Responses in an SVAR identified by an instrument.

    \b
    tvjax svar-iv dataset:military_news --y spending,gdp --z news --lags 4 --bandwidth 100
    """
    job = _job("svar_iv", source, out)
    data = job.frame("--y", y, needed=True), job.frame("--z", z, needed=True)
    options: dict[str, Any] = {"method": method, "scale": scale, "size": size}
    options |= {"shock": shock} if shock else {}
    options |= {"anchor": anchor and job.dates([anchor]), "exog": job.frame("--exog", exog)}
    options |= {"lags": lags, "horizon": horizon, "cumulative": cumulative}
    smoothing = job.smoothing(window)
    job.report(_fitted(tvjax.svar_iv, *data, **options, **smoothing), at=smoothing["at"])


@with_groups
def lp(
    source: Source,
    window: Window,
    out: Output,
    lags: Lags,
    y: Variables = None,
    x: Annotated[Names, Option("--x", metavar="COLUMN", help="The shock or policy.")] = None,
    z: Instruments = None,
    horizon: Horizon = 20,
    controls: Annotated[Names, Option(metavar="COLUMNS", help="Current controls.")] = None,
    lagged: Annotated[Names, Option(metavar="COLUMNS", help="Controls that are lagged.")] = None,
    state: Annotated[Names, Option(metavar="COLUMN", help="A state, from 0 to 1.")] = None,
    cumulative: Cumulative = False,
    difference: Annotated[bool, Option("--difference", help="Explain y(t+h) - y(t-1).")] = False,
    multiplier: Annotated[bool, Option("--multiplier", help="Cumulate --x as well.")] = False,
    size: Size = 1.0,
) -> None:
    """Responses by local projections.

    \b
    tvjax lp dataset:military_news --y spending,gdp --x news --lags 4 --bands sup_t
    """
    job = _job("lp", source, out)
    data = job.frame("--y", y, needed=True), job.frame("--x", x, needed=True)
    named = {"z": z, "controls": controls, "lagged": lagged, "state": state}
    options = {name: job.frame(f"--{name}", given) for name, given in named.items()}
    options |= {"cumulative": cumulative, "difference": difference, "multiplier": multiplier}
    smoothing = job.smoothing(window)
    fit = _fitted(tvjax.lp, *data, lags=lags, horizon=horizon, size=size, **options, **smoothing)
    job.report(fit, at=smoothing["at"])


@with_groups
def var(
    source: Source,
    window: Window,
    out: Output,
    lags: Lags,
    y: Variables = None,
    horizon: Horizon = 20,
    cumulative: Cumulative = False,
    exog: Exogenous = None,
) -> None:
    """A VAR. The table and the figure hold its recursive responses, in the order of --y.

    \b
    tvjax var dataset:military_news --y news,spending,gdp --lags 4
    """
    job = _job("var", source, out)
    data, smoothing = job.frame("--y", y, needed=True), job.smoothing(window)
    fit = _fitted(tvjax.var, data, lags=lags, exog=job.frame("--exog", exog), **smoothing)
    job.report(fit, _fitted(fit.irf, horizon, cumulative=cumulative), at=smoothing["at"])


@with_groups
def regress(
    source: Source,
    window: Window,
    out: Output,
    y: Outcome = None,
    x: Regressors = None,
    z: Instruments = None,
    intercept: Intercept = True,
) -> None:
    """Least squares, or two-stage least squares with --z.

    \b
    tvjax regress dataset:military_news --y "diff(unemployment)" --x "diff(gdp)" --bandwidth 60
    """
    job = _job("regress", source, out)
    data = job.frame("--y", y, needed=True), job.frame("--x", x)
    options = {"z": job.frame("--z", z), "intercept": intercept}
    job.report(_fitted(tvjax.regress, *data, **options, **job.smoothing(window)))


@with_groups
def panel(
    source: Source,
    window: Window,
    out: Output,
    y: Outcome = None,
    x: Regressors = None,
    z: Instruments = None,
    estimator: Annotated[str, Option(help="mean_group or pooled.")] = "mean_group",
    intercept: Intercept = True,
) -> None:
    """A panel regression, from a long file with a row for each unit and date.

    \b
    tvjax panel firms.dta --unit firm --y sales --x "price,lag(price)" --bandwidth 8
    """
    job = _job("panel", source, out)
    data = job.frame("--y", y, needed=True), job.frame("--x", x)
    if data[0].index.nlevels == 1:
        raise InputError("panel needs a long file. Name its column of units with --unit.")
    options = {"z": job.frame("--z", z), "estimator": estimator, "intercept": intercept}
    job.report(_fitted(tvjax.panel_regress, *data, **options, **job.smoothing(window)))


@with_groups
def bvar(
    source: Source,
    out: Output,
    lags: Lags,
    y: Variables = None,
    horizon: Annotated[int, Option(help="The steps to forecast.")] = 12,
    prior: Annotated[str, Option(help="horseshoe, ng, ngg or minnesota.")] = "horseshoe",
    volatility: Annotated[str, Option(help="stochastic or constant.")] = "stochastic",
    warmup: Annotated[int, Option(help="Sweeps to discard in each chain.")] = 2000,
    samples: Annotated[int, Option(help="Sweeps after those.")] = 2000,
    chains: Annotated[int, Option(help="The number of chains.")] = 4,
    thinning: Annotated[int, Option(help="Keep one sweep in this many.")] = 1,
    seed: Seed = 0,
) -> None:
    """A Bayesian VAR, also of several countries. The table and the figure hold its forecasts.

    \b
    tvjax bvar dataset:us_productivity --y "growth(productivity),growth(hours)" --lags 2
    """
    from tvjax.data.options import whole_number

    job, horizon = _job("bvar", source, out), whole_number("--horizon", horizon, 1)
    options = {"prior": prior, "volatility": volatility, "thinning": thinning, "key": seed}
    options |= {"num_warmup": warmup, "num_samples": samples, "num_chains": chains}
    fit = tvjax.bvar_sv(job.frame("--y", y, needed=True), lags=lags, **options)  # type: ignore[arg-type]
    forecast = fit.forecast(horizon, key=seed)
    job.write(fit, forecast.tidy(out.level, out.bands), forecast.plot(levels=(0.5, out.level)))


@with_groups
def breaks(
    source: Source,
    out: Output,
    y: Outcome = None,
    x: Regressors = None,
    max_breaks: Annotated[int, Option(help="The most breaks.")] = 5,
    trim: Annotated[float, Option(help="The shortest regime, as a share of the rows.")] = 0.15,
    cov: Annotated[str, Option(help="iid or hac.")] = "iid",
    hac_lags: Annotated[int | None, Option(help="Newey-West lags, with --cov hac.")] = None,
    intercept: Intercept = True,
    draws: Annotated[int, Option(help="Simulations behind the p-values.")] = 10_000,
    seed: Seed = 0,
) -> None:
    """Break dates, their tests and each regime's coefficients.

    \b
    tvjax breaks dataset:us_productivity --y "growth(productivity)" --cov hac
    """
    job = _job("breaks", source, out)
    data = job.frame("--y", y, needed=True), job.frame("--x", x)
    options = {"max_breaks": max_breaks, "trim": trim, "cov": cov, "hac_lags": hac_lags}
    fit = _fitted(tvjax.bai_perron, *data, **options, intercept=intercept, draws=draws, key=seed)
    job.write(fit, fit.regimes().tidy(out.level, out.bands), fit.plot())


@with_groups
def gmm(
    source: Source,
    window: Window,
    out: Output,
    model: Annotated[str, Option(help=", ".join(_MODELS) + ".")],
    y: Annotated[Names, Option("--y", metavar="COLUMNS", help="See above.")] = None,
    x: Annotated[Names, Option("--x", metavar="COLUMNS", help="See above.")] = None,
    z: Annotated[Names, Option("--z", metavar="COLUMNS", help="See above.")] = None,
    weighting: Annotated[str | None, Option(help="identity, two_step, iterated or cue.")] = None,
    order: Annotated[int | None, Option(help="The order of arch.")] = None,
) -> None:
    """One of the ready moment models.

    \b
    ma1, arch   --y the series
    euler       --y gross consumption growth, --x gross returns, [--z instruments]
    gravity     --y flows, --x regressors, [--z what orders the rows]
    linear-iv   --y outcome, --x regressors, --z instruments
    linear-sdf  --y returns, --x factors

    \b
    tvjax gmm dataset:us_productivity --model ma1 --y "diff(growth(productivity))"
    """
    if (model := model.replace("_", "-")) not in _MODELS:
        raise unknown("--model", model, _MODELS)
    (letters, needed), given = _MODELS[model], {"y": y, "x": x, "z": z}
    unused = [letter for letter in given if given[letter] and letter not in letters]
    for name in unused + ["order"] * (order is not None and model != "arch"):
        raise InputError(f"--model {model} takes no --{name}.")
    job = _job("gmm", source, out)
    data = [job.frame(f"--{a}", given[a], needed=i < needed) for i, a in enumerate(letters)]
    options = {"weighting": weighting, "order": data.pop() if model == "gravity" else order}
    options = {name: value for name, value in options.items() if value is not None}
    estimator = getattr(tvjax.models, model.replace("-", "_"))
    job.report(_fitted(estimator, *data, **options, **job.smoothing(window)))


@with_groups
def read(source: Source) -> None:
    """Show how files are read: their dates, their columns and what was skipped.

    \b
    tvjax read fredgraph.csv "shocks.xlsx#Monthly"
    """
    from tvjax.cli.columns import Columns

    for name, table in Columns(source).tables.items():
        typer.echo(f"{name}: {len(table):,} rows, {table.isna().sum().sum():,} values missing")
        typer.echo(table.to_string(max_rows=10, max_cols=8))
        typer.echo(f"Columns: {', '.join(map(str, table))}")


def datasets(
    name: Annotated[str | None, typer.Argument(help="A data set to describe.")] = None,
    output: Annotated[Path | None, Option(help="Write it to this CSV file.")] = None,
    force: Annotated[bool, Option("--force", help="Replace a file that exists.")] = False,
) -> None:
    """List the data sets, or describe or export one. Any command reads one as dataset:NAME.

    \b
    tvjax datasets military_news --output news.csv
    """
    from tvjax.cli.job import free_paths, write_csv

    if name is None:
        if output is not None:
            raise InputError("--output needs the name of a data set.")
        for own, text in tvjax.datasets.available()[["name", "description"]].to_numpy():
            typer.echo(f"{own:<22}{text}")
        return
    paths = [] if output is None else free_paths(output, name, ["csv"], force)
    table = tvjax.datasets.load(name)
    typer.echo(f"{table.attrs['description']}\nCredit: {table.attrs['credit']}\n")
    typer.echo(table.to_string(max_rows=10, max_cols=8))
    for path in paths:
        write_csv(table.reset_index(), path)
        typer.echo(f"\nWrote {path}")


COMMANDS = (svar_iv, lp, var, regress, panel, bvar, breaks, gmm, read, datasets)
