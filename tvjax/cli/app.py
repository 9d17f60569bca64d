"""The commands, and how their errors and warnings reach the terminal."""

import atexit
import gc
import io
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import tvjax
from tvjax.cli.commands import COMMANDS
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
    """Time-varying and structural macroeconometrics, from a data file to a table and a figure.

    A column may be written as 100*log(gdp), growth(cpi), diff(x), lag(x, 2), fred(x), or
    sum(daily, Q). Each command has its own --help.

    \b
    tvjax lp dataset:military_news --y spending,gdp --x news --lags 4
    """


@app.command()
def demo(
    output: Annotated[
        Path | None,
        typer.Option(help="The figure's file. By default tvjax_demo.png, numbered if it exists."),
    ] = None,
) -> None:
    """Fit time-varying responses to US military spending news, and save a figure.

    \b
    tvjax demo --output news.pdf
    """
    from tvjax.cli.demo import run_demo

    run_demo(output)


for _command in COMMANDS:
    app.command()(_command)

# typer does not export the base of its usage errors.
_UsageError: Any = typer.BadParameter.__base__
_SWITCHES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "date=False": "--date=none",
}
_KEYWORDS = "sheet|date|missing|start|freq|unit|pivot|header|decimal|encoding"
_KEYWORD = re.compile(rf"(?<![-\w])({'|'.join(_SWITCHES)}|({_KEYWORDS})=)")


def _one_line(message: str) -> str:
    """With the reader's keywords spelt as options."""
    spelt = _KEYWORD.sub(lambda found: _SWITCHES.get(found[0], f"--{found[0]}"), message)
    return " ".join(spelt.split())


def main() -> None:
    """Run the command line. Bad input is one line and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may not know a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing and tracing make many objects and little garbage, and the process is short.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # lowering is quicker
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # the printed summary has them
        try:
            status = app(sys.argv[1:] or ["--help"], prog_name="tvjax", standalone_mode=False)
        except BrokenPipeError:
            sys.exit(1)
        except typer.Abort:
            sys.exit(130)
        except (InputError, OSError, _UsageError) as error:
            message = error.format_message() if isinstance(error, _UsageError) else str(error)
            typer.echo(f"tvjax: {_one_line(message)}", err=True)
            sys.exit(2)
    sys.exit(status or 0)
