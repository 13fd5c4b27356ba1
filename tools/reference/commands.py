"""The command reference, from the Typer application.

It reads what the commands declare, not their help screens, whose layout depends on the terminal and
on Typer's version.
"""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from pathlib import PurePath
from typing import Any, Literal, get_args, get_origin, get_type_hints

import typer

from rtdecode.cli import _application
from tools.reference.markdown import table


def all_commands() -> dict[str, Any]:
    """Return every command by its full name, such as `rtdecode analyze glm`."""
    return dict(_leaves("rtdecode", typer.main.get_command(_application([]))))


def blocks() -> Iterator[str]:
    commands = all_commands()
    yield "# Commands"
    yield (
        "Every command takes `--help`, and `rtdecode --version` prints the version. A mistake in\n"
        "the input ends a command with status 2 and a message that says what to do."
    )
    yield table(
        ("Command", "Purpose"),
        [
            (f"[`{name}`](#{name.replace(' ', '-')})", _help(command).split("\n\n")[0])
            for name, command in commands.items()
        ],
    )
    for name, command in commands.items():
        shown = [each for each in command.params if not getattr(each, "hidden", False)]
        yield f"## {name}"
        yield _help(command)
        hints = get_type_hints(inspect.unwrap(command.callback))
        rows = [_row(each, hints[each.name]) for each in shown]
        yield table(("Argument or option", "Default", "Meaning"), rows)


def _leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, child in getattr(command, "commands", {}).items():
        yield from _leaves(f"{name} {word}", child)


def _help(command: Any) -> str:
    # A backspace marks a paragraph whose lines Typer must keep.
    text = inspect.cleandoc(command.help or "")
    return re.sub(r"\x08\n(.*?)(?=\n\n|\Z)", r"```text\n\1\n```", text, flags=re.DOTALL)


def _choices(hint: Any) -> list[Any]:
    if inspect.isclass(hint) and issubclass(hint, Enum):
        return list(hint)
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for inner in get_args(hint) for choice in _choices(inner)]


def _row(parameter: Any, hint: Any) -> tuple[str, str, str]:
    choices = "|".join(map(_text, _choices(hint)))
    value = parameter.metavar or choices
    if parameter.param_type_name == "argument":
        usage = (value or parameter.name.upper()) + "..." * (parameter.nargs == -1)
    else:
        usage = ", ".join([*parameter.opts, *parameter.secondary_opts])
        usage += "" if parameter.is_flag else f" {value or 'VALUE'}"
    default = parameter.default
    if parameter.required:
        shown = "required"
    elif default is False or not isinstance(default, str | int | float | Enum | PurePath):
        shown = ""
    else:
        shown = _text(default) and f"`{_text(default)}`"
    repeats = " (repeatable)" if parameter.multiple else ""
    return f"`{usage}`{repeats}", shown, getattr(parameter, "help", None) or ""


def _text(value: Any) -> str:
    if isinstance(value, PurePath):
        return value.as_posix()
    return str(value.value if isinstance(value, Enum) else value)
