"""The only module that imports pylsl, and the settings that keep LSL on this machine."""

import ctypes
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtdecode._utils.errors import UserError
from rtdecode.streams.lsl_settings import format_settings, read_settings

try:
    import pylsl
    from pylsl import StreamInfo, StreamInlet, StreamOutlet, resolve_streams
    from pylsl.lib import lib as liblsl
    from pylsl.util import LostError
    from pylsl.util import TimeoutError as LslTimeoutError
except (RuntimeError, OSError, ImportError, AttributeError) as error:
    _cause = " ".join(str(error.__cause__ or error.__context__ or error).split())[:200]
    raise UserError(
        f"The LSL library, liblsl, does not load ({_cause}). "
        + (
            f"PYLSL_LIB names {os.environ['PYLSL_LIB']}. Correct or unset it."
            if os.environ.get("PYLSL_LIB")
            else "Run `pip install --force-reinstall pylsl`, or set PYLSL_LIB to a liblsl file."
        )
    ) from error

__all__ = [
    "LostError",
    "LslTimeoutError",
    "StreamInfo",
    "StreamInlet",
    "StreamOutlet",
    "begin_use",
    "configure",
    "keeping_gil",
    "liblsl",
    "local_clock",
    "pylsl",
    "resolve_streams",
    "stay_local",
]

_QUIET = "-3"  # liblsl logs an error at every ordinary disconnection
_LOOPBACK = {
    "multicast.ResolveScope": "machine",
    "multicast.ListenAddress": "127.0.0.1",
    "multicast.Interfaces": "{127.0.0.1}",
    "ports.IPv6": "disable",
    "lab.KnownPeers": "{127.0.0.1}",
}

_is_local = _is_in_use = False


def keeping_gil(name: str, result_type: type) -> Any:
    """Return a function of liblsl that keeps the GIL, for calls that do not wait.

    pylsl's calls let any other thread take the GIL, and getting it back takes far longer than they.
    """
    function = ctypes.PyDLL(liblsl._name, handle=liblsl._handle)[name]
    function.restype = result_type
    return function


local_clock: Callable[[], float] = keeping_gil("lsl_local_clock", ctypes.c_double)


def _enable_int64() -> None:
    """pylsl refuses int64 streams on Windows, although its liblsl sends and receives them."""
    tables = pylsl.lib
    for table, name in (
        (tables.fmt2push_sample, "lsl_push_sample_ltp"),
        (tables.fmt2push_chunk, "lsl_push_chunk_ltp"),
        (tables.fmt2push_chunk_n, "lsl_push_chunk_ltnp"),
        (tables.fmt2pull_sample, "lsl_pull_sample_l"),
        (tables.fmt2pull_chunk, "lsl_pull_chunk_l"),
    ):
        table[pylsl.cf_int64] = getattr(liblsl, name)


_enable_int64()


def configure(local: bool) -> None:
    """Set up liblsl, on loopback only if `local`.

    Call it before any other use of LSL, which reads its settings once per process.
    """
    if local:
        stay_local()
    else:
        given = read_settings(path) if (path := settings_file()) else {}
        pylsl.set_config_content(format_settings(given or {"log.level": _QUIET}))


def stay_local() -> None:
    """Look for streams, and answer others' searches, on this machine only."""
    global _is_local
    pylsl.set_config_content(local_settings(settings_file()))
    _is_local = _is_local or not _is_in_use


def begin_use(local: bool) -> None:
    """Call before streams are opened in a process that may have used LSL before.

    liblsl's settings are touched only if `local`. UserError is raised if it is too late for that.
    """
    global _is_in_use
    path = settings_file()
    if local and not _is_local:
        if not _is_in_use:
            stay_local()
        elif not (path and _LOOPBACK.items() <= read_settings(path).items()):
            raise UserError(
                "This process uses LSL on the network already, and LSL reads its settings only "
                "once. Restart Python, and give local=True to the first `serve` or `replay`."
            )
    _is_in_use = True


def settings_file() -> Path | None:
    """Return the file that liblsl would read its settings from, or None if there is none."""
    if named := os.environ.get("LSLAPICFG"):
        # liblsl would fall back on searching the whole network, which the file may forbid.
        if not Path(named).is_file():
            raise UserError(f"LSLAPICFG names {named}, which is not a file. Correct or unset it.")
        return Path(named)
    usual = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    return next((path for name in usual if (path := Path(name).expanduser()).is_file()), None)


def local_settings(base: Path | None, session: str | None = None) -> str:
    """Write LSL settings that confine discovery to loopback.

    Parameters
    ----------
    base : Path | None
        A settings file whose other entries, such as ports, are kept.
    session : str | None
        A session id to use in place of the file's. Streams see only their own session.

    Returns
    -------
    settings : str
        The content of an `lsl_api.cfg` file.
    """
    given = read_settings(base) if base else {}
    kept = {name: value for name, value in given.items() if not name.startswith("multicast.")}
    settings = {"log.level": _QUIET} | kept | _LOOPBACK
    if session:
        settings["lab.SessionID"] = session
    return format_settings(settings)
