"""The command line. Each command is the function `command` in the module of its name."""

import atexit
import functools
import gc
import inspect
import io
import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any

import typer

from rtdecode._utils.errors import UserError
from rtdecode._utils.version import __version__
from rtdecode.cli.support.standard_output import flush_quietly, is_closed_pipe, only_json
from rtdecode.cli.support.wildcards import expand_argument

COMMANDS = (
    "demo",
    "doctor",
    "streams",
    "info",
    "simulate",
    "replay",
    "participant",
    "record",
    "guide",
    "train",
    "spell",
    "calibrate",
    "evaluate",
    "decode",
    "export",
    "serve",
    "listen",
    "monitor",
    "control",
    "keys",
    "surprise",
    "rhythm",
    "feedback",
    "progress",
    "gaze",
    "align",
)
ANALYSES = ("glm", "sources", "behaviour", "stimulus", "surprise")


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        # Python's last garbage collection would spend up to half a second on Numba's objects.
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    _log_to_standard_error()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A Windows pipe lacks letters that markers have.
    try:
        _application(arguments)(arguments, prog_name="rtdecode")
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if not is_closed_pipe(error):
            raise
    finally:
        flush_quietly()


def _for_the_shell(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command wildcards in its file arguments, and only JSON under `--json`."""
    # In an option, * belongs to a name, as in --stream "EEG*", and must never select an output.
    positional = [
        name
        for name, parameter in inspect.signature(command, eval_str=True).parameters.items()
        for metadata in getattr(parameter.annotation, "__metadata__", ())
        if isinstance(metadata, typer.models.ArgumentInfo)
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        values |= {name: expand_argument(values[name]) for name in positional}
        with only_json() if values.get("as_json") else nullcontext():
            command(**values)

    return run


def _application(arguments: list[str]) -> typer.Typer:
    application = _group("Real-time Bayesian decoding for brain-computer interfaces.")
    application.callback()(_options)
    _register(application, "rtdecode.cli.commands", COMMANDS, arguments[:2], ("analyze",))
    if not arguments or arguments[0] not in COMMANDS:
        analyze = _group("Analyse recordings, and write a report and tables.")
        _register(analyze, "rtdecode.cli.commands.analyze", ANALYSES, arguments[1:], ())
        application.add_typer(analyze, name="analyze")
    return application


def _group(summary: str) -> typer.Typer:
    # Plain help text starts several times faster than rich's.
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )


def _register(
    group: typer.Typer,
    package: str,
    names: Sequence[str],
    arguments: Sequence[str],
    subgroups: Sequence[str],
) -> None:
    """Load only the command that was asked for, or all of them for help and typing errors."""
    asked = arguments[0] if arguments else None
    if asked in subgroups:
        return
    for name in [asked] if asked in names else names:
        group.command(name)(_for_the_shell(import_module(f"{package}.{name}").command))


def _options(
    version: bool = typer.Option(
        False, "--version", help="Print the version.", is_eager=True, callback=lambda v: _version(v)
    ),
) -> None:
    pass


def _version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _log_to_standard_error() -> None:
    for package in ("rtdecode", "rtcalibrate"):
        logger = logging.getLogger(package)
        logger.handlers = [logging.StreamHandler(sys.stderr)]
        logger.setLevel(logging.INFO)
