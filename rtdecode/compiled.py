"""Numba compilation, with a disk cache that is never stale and never inside the install."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fast-math except the assumption that NaN and infinity never occur.
_NAN_SAFE_FASTMATH = {"contract", "reassoc", "nsz", "arcp"}

_config: Any = numba.config  # Its attributes are made at run time.
_fingerprints: dict[str, str] = {}


def cache_folder() -> Path:
    return Path(os.environ.get("RTDECODE_CACHE") or user_cache_path("rtdecode", appauthor=False))


def compiled(function: Function) -> Function:
    """Compile with exact IEEE arithmetic."""
    return _compile(function, fastmath=False)


def vectorised(function: Function) -> Function:
    """Compile with sums free to be reordered and fused, which lets their loops vectorise."""
    return _compile(function, fastmath=_NAN_SAFE_FASTMATH)


def inlined(function: Function) -> Function:
    """Compile a piece of a per-sample kernel into its callers. It may not allocate.

    Without numba's reference counting, passing a tuple of arrays around costs nothing.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", **options)(function))


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    # The GIL is kept: a kernel is over sooner than another thread would give it back.
    dispatcher = numba.njit(fastmath=fastmath, error_model="numpy")(function)
    if _config.DISABLE_JIT:
        return function
    usual_folder = _config.CACHE_DIR
    _config.CACHE_DIR = str(cache_folder() / _fingerprint(function.__module__))
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        pass  # No folder can be written, so each start compiles anew.
    finally:
        _config.CACHE_DIR = usual_folder
    return cast(Function, dispatcher)


def _fingerprint(module_name: str) -> str:
    """Hash a module and those whose kernels it imports; numba itself watches only the first."""
    if module_name not in _fingerprints:
        module = sys.modules[module_name]
        digest = hashlib.sha256(Path(__file__).read_bytes())
        digest.update(Path(__file__).with_name("lanes.py").read_bytes())
        digest.update(Path(module.__file__ or __file__).read_bytes())
        homes = {
            value.__module__
            for value in vars(module).values()
            if isinstance(value, numba.core.dispatcher.Dispatcher)
        }
        for home in sorted(homes - {module_name}):
            digest.update(_fingerprint(home).encode())
        _fingerprints[module_name] = digest.hexdigest()[:16]
    return _fingerprints[module_name]
