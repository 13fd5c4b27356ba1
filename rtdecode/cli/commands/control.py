"""`rtdecode control`: one request to a running service."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from rtdecode._utils.errors import UserError, suggestion
from rtdecode.cli.support.standard_output import print_json
from rtdecode.client import Client
from rtdecode.client.control import DEFAULT_CONTROL, Control
from rtdecode.client.requests import REQUESTS


def command(
    request: Annotated[
        str, typer.Argument(metavar="REQUEST", help="What to ask for, such as status or pause.")
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="ARGUMENT", help="The request's arguments, if it has any."),
    ] = None,
    address: Annotated[
        str | None,
        typer.Option(
            "--address",
            metavar="ADDRESS",
            help=f"The service's control address. [default: {DEFAULT_CONTROL}]",
        ),
    ] = None,
    service: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Find the control address through the service's --publish address.",
        ),
    ] = None,
    key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="This client's key file from `rtdecode keys`."),
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the reply.")] = 5.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the reply as JSON.")] = False,
) -> None:
    fields = _fields(request, arguments or [])
    if address and service:
        raise UserError("--address and --service both say where to ask. Give one of them.")
    try:
        if service:
            with Client(service, topics="status") as client:
                address = client.control(timeout).address
        with Control(address or DEFAULT_CONTROL, key, timeout) as control:
            reply = control.request(request, **fields)
    except TimeoutError as error:
        raise UserError(str(error)) from error
    if as_json:
        print_json({"ok": True, **reply})
    else:
        print("\n".join(f"{name}: {_shown(value)}" for name, value in reply.items()) or "ok")


def _help() -> str:
    lines = [f"  {f'{row.name} {row.usage}':<26} {row.description}" for row in REQUESTS.values()]
    # "\b" keeps the lines of the paragraph that follows from being wrapped.
    summary, hint = "Send a request to a running service.", "Put -- before a negative number."
    return "\n".join([summary, "", "\b", *lines, "", hint])


command.__doc__ = _help()


def _fields(request: str, arguments: list[str]) -> dict[str, Any]:
    if request not in REQUESTS:
        raise UserError(f"There is no request '{request}'. {suggestion(request, REQUESTS)}")
    try:
        return REQUESTS[request].parse(arguments)
    except ValueError:
        usage = f"rtdecode control {request} {REQUESTS[request].usage}".strip()
        raise UserError(f"Write it as: {usage}") from None


def _shown(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
