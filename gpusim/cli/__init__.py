"""The `gpusim` command. Commands import what they need when they run, so that help is quick."""

import sys
import warnings

import typer

from gpusim._version import __version__
from gpusim.cli import detached, inspection, logs, running, serving
from gpusim.errors import GpusimError, GpusimWarning, ModelError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (running, logs, inspection, serving, detached):
    app.add_typer(module.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpusim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Exact steady-state simulation: unbiased long-run answers, with intervals."""


def main() -> None:
    """Exit codes: 0 done, 1 the run failed, 2 bad input, 130 interrupted."""
    warnings.simplefilter("ignore", GpusimWarning)  # Commands print them in plain words.
    try:
        app(prog_name="gpusim")
    except GpusimError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ModelError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
