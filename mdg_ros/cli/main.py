"""The entry point: gathers the subcommands and turns our errors into messages."""

from __future__ import annotations

import gc
import importlib
import logging
import pkgutil
import sys

import typer

import mdg_ros.cli.commands
from mdg_ros import __version__
from mdg_ros.errors import InputError, MissionError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _found in pkgutil.iter_modules(mdg_ros.cli.commands.__path__):
    _module = importlib.import_module(f"mdg_ros.cli.commands.{_found.name}")
    app.command(_found.name)(_module.command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"mdg_ros {__version__}")
        raise typer.Exit


@app.callback()
def _mdg(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Plan, run and analyse the tours of a mobile sink through solar-powered sensors."""


def main(arguments: list[str] | None = None) -> None:
    gc.set_threshold(20_000)  # at the usual 700, collecting takes 5% of a large plan's time
    logging.basicConfig(format="%(message)s")
    logging.getLogger("mdg_ros").setLevel(logging.INFO)
    try:
        app(arguments, prog_name="mdg")
    except InputError as error:
        _fail(str(error), 2)
    except MissionError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)


def _fail(message: str, status: int) -> None:
    print(f"mdg: {message}", file=sys.stderr)
    sys.exit(status)
