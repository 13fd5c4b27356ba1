"""Completing and classifying the ZeroMQ addresses that users type."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from rtdecode._utils.errors import UserError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
FREE_PORT = "tcp://127.0.0.1:*"  # ZeroMQ chooses one as it binds.


def full_address(address: str) -> str:
    """Complete a port, or a host and port, to a ZeroMQ address.

    Parameters
    ----------
    address : str
        `5555`, `host:5555` or a whole address. A bare port is on the loopback interface.

    Returns
    -------
    address : str
        An address with its transport, such as `tcp://127.0.0.1:5555`.

    Raises
    ------
    UserError
        If a TCP address has no valid port.
    """
    address = str(address).strip()
    if address.isdecimal():
        address = f"127.0.0.1:{address}"
    if "://" not in address:
        address = f"tcp://{address}"
    port = address.rpartition(":")[2]
    if address.startswith("tcp://") and not (
        port == "*" or (port.isdecimal() and int(port) < 65536)
    ):
        raise UserError(f"{address} needs a port up to 65535, as in {DEFAULT_ADDRESS}.")
    return address


def is_loopback(address: str) -> bool:
    """Return whether only this machine can reach an address, which may be incomplete."""
    transport, _, rest = full_address(address).partition("://")
    if transport != "tcp":
        return transport in ("ipc", "inproc")
    host = rest.rpartition(":")[0].strip("[]")
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def reachable(address: str) -> str:
    """Return the address at which a program on this machine finds a socket bound to `address`."""
    return address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//*:", "//127.0.0.1:")


def is_local_host(header: str) -> bool:
    """Return whether an HTTP `Host` header names this machine. A tunnel may change its port."""
    try:
        name = urlsplit(f"//{header}").hostname
    except ValueError:
        return False
    return name in ("127.0.0.1", "localhost", "::1") and "@" not in header
