"""A second process that compiles kernels into the cache. Threads would wait for Numba's lock."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_PATIENCE = 120.0  # s


@contextmanager
def compile_meanwhile(kernels: Sequence[tuple[Any, tuple[Any, ...]]]) -> Iterator[None]:
    """Have these kernels compiled for these argument types, and wait for that on leaving.

    This is only an attempt. What it does not achieve is compiled when it is needed.
    """
    with ExitStack() as stack:
        process = None
        if kernels and _may_start():
            with suppress(OSError, pickle.PicklingError, AttributeError):
                process = stack.enter_context(_start(kernels))
                stack.callback(process.kill)
        yield
        if process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)


def _may_start() -> bool:
    # In a frozen or embedding program, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False) and (os.cpu_count() or 1) > 1


def _start(kernels: Sequence[tuple[Any, tuple[Any, ...]]]) -> subprocess.Popen[bytes]:
    jobs = [(kernel.__module__, kernel.__name__, types) for kernel, types in kernels]
    with tempfile.TemporaryFile() as file:  # A full pipe would hold this process up.
        pickle.dump(jobs, file)
        file.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=file,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )


if __name__ == "__main__":
    for module, name, argument_types in pickle.load(sys.stdin.buffer):
        getattr(import_module(module), name).compile(argument_types)
    os._exit(0)  # Freeing the compiler's objects would take half a second.
