"""The commands, and how their errors and warnings reach the terminal."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import tvjax
from tvjax.errors import EstimationWarning, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tvjax {tvjax.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Time-varying and structural macroeconometrics."""


@app.command()
def demo(
    output: Annotated[
        Path | None,
        typer.Option(help="The figure's file. By default tvjax_demo.png, numbered if it exists."),
    ] = None,
) -> None:
    """Fit time-varying responses to US military spending news, and save a figure."""
    from tvjax.cli.demo import run_demo

    run_demo(output)


def main() -> None:
    """Run the command line. Bad input is one line and exit status 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # the printed summary has them
        try:
            app(prog_name="tvjax")
        except (InputError, OSError) as error:
            typer.echo(f"tvjax: {error}", err=True)
            sys.exit(2)
