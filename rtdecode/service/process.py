"""Process-wide settings for low latency: signals, garbage collection, threads and logging."""

import ctypes
import gc
import logging
import math
import os
import queue
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from typing import Any

# The relays of a message wait this long, or they would take the core on which its subscriber wakes.
SUBSCRIBERS_FIRST = 0.001  # s

_SWITCH_INTERVAL = 0.0002  # s that another thread may keep the loop waiting; Python's is 5 ms
_SAME_REQUEST = 2.0  # s; a shell and a parent process may both pass on one Ctrl-C
_CTRL_CLOSE_EVENT = 2
_CLOSING_TIME = 5.0  # s that Windows grants a process whose console was closed

_is_tuned = False


def use_one_math_thread() -> None:
    """Call before NumPy loads. Idle BLAS workers spin, and take the loop's processor."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@contextmanager
def real_time_process(stop: Callable[[], None]) -> Iterator[None]:
    """Tune the whole process for the loop, and undo that on leaving.

    It lets the loop time the garbage collections, shortens the thread switch interval and moves
    log output to a thread. Use it only in a process that does nothing else.

    Parameters
    ----------
    stop : callable
        Called on Ctrl-C and SIGTERM, and when the terminal closes.
    """
    global _is_tuned
    with ExitStack() as undo:
        undo.enter_context(stop_on_signals(stop))
        undo.enter_context(_logging_in_background())
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL)
        _is_tuned = True
        try:
            yield
        finally:
            _is_tuned = False


@contextmanager
def hold_collection() -> Iterator[None]:
    """In a `real_time_process`, collect garbage only within `allow_collection`."""
    if not _is_tuned:
        yield
        return
    # A full collection over numba's and NumPy's objects would take tens of milliseconds.
    gc.freeze()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        gc.unfreeze()


@contextmanager
def allow_collection() -> Iterator[None]:
    """Let Python start a collection that `hold_collection` has kept waiting."""
    if not _is_tuned:
        yield
        return
    gc.enable()
    try:
        yield
    finally:
        gc.disable()


@contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """The first signal calls `stop`. A later one acts as usual, in case stopping hangs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]
    usual = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    first = math.inf

    def handle(number: int, _: object) -> None:
        nonlocal first
        first = min(first, time.monotonic())
        stop()
        if time.monotonic() - first > _SAME_REQUEST:
            restore()
            signal.raise_signal(number)

    for number in numbers:
        signal.signal(number, handle)
    try:
        with _stop_on_console_close(stop) if sys.platform == "win32" else _stop_on_hangup(stop):
            yield
    finally:
        restore()


@contextmanager
def _stop_on_hangup(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` when the terminal closes, unless `nohup` asks the process to carry on."""
    assert sys.platform != "win32"
    usual = signal.getsignal(signal.SIGHUP) or signal.SIG_DFL
    has_hung_up = False

    def handle(*_: object) -> None:
        nonlocal has_hung_up
        has_hung_up = True
        # Writing to a closed terminal fails, which must not interrupt the saving of files.
        for descriptor in (1, 2):
            with suppress(OSError):
                if stat.S_ISCHR(os.fstat(descriptor).st_mode):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        stop()

    if usual != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handle)
    try:
        yield
    finally:
        # Both the terminal and the shell send the signal.
        signal.signal(signal.SIGHUP, signal.SIG_IGN if has_hung_up else usual)


@contextmanager
def _stop_on_console_close(stop: Callable[[], None]) -> Iterator[None]:
    """The same on Windows, which ends the process as soon as the console's handler returns."""
    windows: Any = ctypes
    closing = False

    @windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def handle(event: int) -> bool:
        nonlocal closing
        if event == _CTRL_CLOSE_EVENT:
            closing = True
            stop()
            time.sleep(_CLOSING_TIME)
        return False

    windows.windll.kernel32.SetConsoleCtrlHandler(handle, True)
    try:
        yield
    finally:
        # Removing a running handler may wait for it, so a closing console keeps this one.
        if not closing:
            windows.windll.kernel32.SetConsoleCtrlHandler(handle, False)


@contextmanager
def _logging_in_background() -> Iterator[None]:
    """A terminal can block a writer, as Windows does while text is selected."""
    logger = logging.getLogger("rtdecode")
    handlers = logger.handlers
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    listener = QueueListener(records, *handlers)
    logger.handlers = [QueueHandler(records)]
    listener.start()
    try:
        yield
    finally:
        logger.handlers = handlers
        listener.stop()
