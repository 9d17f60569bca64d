"""The demonstration: government spending and GDP after military news, 1890-2015."""

from pathlib import Path

import matplotlib
import typer

import tvjax
from tvjax.cli.job import free_paths, use_cache
from tvjax.errors import InputError

_DATES = ["1918Q1", "1942Q1", "1980Q1"]


def run_demo(output: Path | None) -> None:
    """Print the summary, and save the responses at three dates."""
    output = free_paths(None, "tvjax_demo", ["png"], False)[0] if output is None else output
    if output.exists():
        raise InputError(f"{output} exists. Remove it, or name another file with --output.")
    if output.suffix not in (".png", ".pdf", ".svg") or not output.parent.is_dir():
        raise InputError(
            f"--output must be a .png, .pdf or .svg file in an existing folder; got {output}."
        )
    matplotlib.use("Agg")
    use_cache()
    us = tvjax.datasets.load("military_news")
    shares = 100 * us[["spending", "gdp"]]
    fit = tvjax.svar_iv(shares, us["news"], lags=4, horizon=20, bandwidth=100)
    typer.echo(fit.summary(at=_DATES))
    figure = fit.plot(at=_DATES, constant=True)
    figure.suptitle("Responses to military spending news, % of trend GDP")
    figure.savefig(output, dpi=150)
    typer.echo(f"\nSaved the figure to {output.resolve()}")
