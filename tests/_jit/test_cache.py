"""The compile cache, across processes: it is used, and is never stale or fatal."""

import os
import subprocess
import sys

import pytest

STATE = """
from typing import NamedTuple

class {name}(NamedTuple):
    {first}: float
    {second}: float

def make():
    return {name}(gain=2.0, offset=5.0)
"""

KERNEL = """
from rtdecode._jit.decorators import jit
from package.constants import (
    SCALE,
)

@jit
def kernel(box, x):
    return SCALE * box.state.gain * x + box.state.offset
"""

MAIN = """
import logging
from rtdecode._jit.binding import bind
from package.kernel import kernel
from package.state import make

logging.basicConfig(level=logging.INFO)
print(bind(kernel, make(), 1.0)(3.0), len(kernel.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "package"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "base.py").write_text("BASE = 10.0\n")
    (folder / "constants.py").write_text("from package import base\nSCALE = base.BASE\n")
    (folder / "kernel.py").write_text(KERNEL)
    (folder / "state.py").write_text(STATE.format(name="State", first="gain", second="offset"))
    return folder


def run_script(script, package, cache):
    environment = {**os.environ, "RTDECODE_CACHE": str(package.parent / cache)}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.run(
        command, cwd=package.parent, env=environment, text=True, capture_output=True, check=True
    )


def run(package, cache="cache"):
    """The kernel's result, and whether it came from the cache."""
    done = run_script(MAIN, package, cache)
    result, hits = done.stdout.split()
    assert done.stderr.count("Compiling for this computer") == 1 - int(hits)
    return float(result), int(hits)


def test_a_warm_cache_is_used_until_a_state_class_or_an_imported_constant_changes(package):
    assert run(package) == (65, 0)
    assert run(package) == (65, 1)
    (package / "state.py").write_text(STATE.format(name="Renamed", first="gain", second="offset"))
    assert run(package) == (65, 0)
    (package / "state.py").write_text(STATE.format(name="Renamed", first="offset", second="gain"))
    assert run(package) == (65, 0)
    (package / "base.py").write_text("BASE = 20.0\n")
    assert run(package) == (125, 0)


def test_a_damaged_entry_is_a_miss_and_is_replaced(package):
    run(package)
    for entry in (package.parent / "cache").rglob("*.bin"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 0xFF
        entry.write_bytes(content)
    assert run(package) == (65, 0)
    assert run(package) == (65, 1)


def test_it_compiles_where_no_folder_can_be_made(package):
    assert run(package, cache="package/base.py/cache") == (65, 0)


TOGETHER = """
from rtdecode._jit.binding import bind, compile_together
from package.kernel import kernel
from package.state import make

with compile_together():
    of_float, of_integer = bind(kernel, make(), 1.0), bind(kernel, make(), 1)
    assert not kernel.overloads or kernel.stats.cache_hits
    early = bind(kernel, make(), True)(True)
assert len(kernel.overloads) == 3 and type(of_integer.func).__name__ != "_Uncompiled"
print(early, of_float(3.0), of_integer(4), len(kernel.stats.cache_hits))
"""


@pytest.mark.skipif(os.cpu_count() == 1, reason="one core needs no second process")
def test_a_second_process_compiles_some_kernels_if_it_can_hand_them_over(package):
    def together(cache):
        return run_script(TOGETHER, package, cache).stdout.split()

    assert together("cache") == ["25.0", "65.0", "85.0", "1"]
    assert together("cache") == ["25.0", "65.0", "85.0", "3"]
    assert together("package/base.py/cache") == ["25.0", "65.0", "85.0", "0"]
