"""Running `rtdecode serve` as a child process, on a free port of this machine."""

import queue
import re
import subprocess
import sys
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rtdecode._utils.addresses import FREE_PORT
from rtdecode._utils.errors import UserError
from rtdecode.streams import lsl

_START_TIMEOUT = 600.0  # s: a first start compiles
_STOP_TIMEOUT = 10.0
_ORPHAN_MARGIN = 120.0  # s after which a child ends by itself, should we be killed


@dataclass(frozen=True)
class ChildService:
    address: str
    process: subprocess.Popen[str]
    log: deque[str]

    def check(self) -> None:
        if self.process.poll() is not None:
            raise _ended(self.log)


@contextmanager
def serving(
    *arguments: object, seconds: float, environment: Mapping[str, str] | None = None
) -> Iterator[ChildService]:
    """Run `rtdecode serve --local` as a child process, and end it on leaving.

    Parameters
    ----------
    *arguments
        Its other arguments.
    seconds : float
        About how long it is needed. It ends by itself two minutes later, should we be killed.
    environment : dict | None
        Its environment variables. If None, ours.

    Yields
    ------
    service : ChildService
        It is already publishing.
    """
    command = [sys.executable, "-m", "rtdecode", "serve", *map(str, arguments), "--local"]
    command += ["--publish", FREE_PORT, "--seconds", str(seconds + _ORPHAN_MARGIN)]
    log: deque[str] = deque(maxlen=20)
    addresses: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, errors="replace", env=environment
    )

    def read_log() -> None:
        assert process.stderr
        with process.stderr:
            for line in process.stderr:
                log.append(line)
                if announced := re.match(r"Publishing on (\S+)\. ", line):
                    addresses.put(announced[1])
        addresses.put(None)

    threading.Thread(target=read_log, daemon=True).start()
    try:
        if (address := addresses.get(timeout=_START_TIMEOUT)) is None:
            raise _ended(log)
        yield ChildService(address, process, log)
    finally:
        process.terminate()
        try:
            process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()


def private_lsl(folder: Path) -> dict[str, str]:
    """Environment variables under which streams stay on this machine, unseen by other programs."""
    settings = folder / "lsl_api.cfg"
    settings.write_text(lsl.local_settings(lsl.settings_file(), uuid.uuid4().hex), encoding="utf-8")
    return {"LSLAPICFG": str(settings)}


def _ended(log: deque[str]) -> UserError:
    return UserError(f"The service ended early. It said:\n{''.join(log).rstrip()}")
