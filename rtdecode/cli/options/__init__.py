"""Flags that several commands share."""

from typing import Any

import typer


def option(flag: str, metavar: str | None, text: str) -> Any:
    """Declare an option by its flag, the name of its value and its help, on one line."""
    return typer.Option(flag, metavar=metavar, help=text)
