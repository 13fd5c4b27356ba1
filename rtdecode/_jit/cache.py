"""The disk cache of compiled kernels, addressed by the content of what was compiled.

Numba's own cache watches only the kernel's file, and unpickles its index before it checks it, so
it goes stale when an imported constant changes and fails when a class is renamed. Here each entry
is one file, named by a hash of everything that went into it. There is no index to go wrong.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from platformdirs import user_cache_path

# Parsing with `ast` would add a tenth of a second to every start.
_IMPORT = re.compile(
    r"^[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", flags=re.MULTILINE
)
_CHECKSUM_BYTES = 32

log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """Where compiled code is kept: `RTDECODE_CACHE`, or else the user's cache folder."""
    return Path(os.environ.get("RTDECODE_CACHE") or user_cache_path("rtdecode", appauthor=False))


class KernelCache(NullCache):
    """Numba's cache interface for one function. An entry that cannot be used is a miss.

    Parameters
    ----------
    function : callable
        The Python function, defined at the top level of a module that has a source file.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Hashed on import, because an upgrade may replace the files under a running process.
        self._sources = source_hash(function.__module__)

    def has(self, sig: Any, target_context: Any) -> bool:
        """Return whether there is an entry for these argument types, usable or not."""
        return os.access(self._path(sig, target_context.codegen()), os.R_OK)

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """Return the compiled code for these argument types, or None if it has to be compiled."""
        result = self._load(sig, target_context)
        if result is None:
            _announce_compiling()
        return result

    def _load(self, sig: Any, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() != checksum:
                return None
            result = CompileResult._rebuild(target_context, *pickle.loads(payload))
        except Exception:  # Unpickling can raise anything.
            return None
        return result if tuple(result.signature.args) == _argument_types(sig) else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store compiled code atomically. If the folder is read-only, each start compiles anew."""
        if cres.library.has_dynamic_globals:
            return  # It holds addresses of this process.
        payload = serialize.dumps(cres._reduce())
        path = self._path(sig, cres.codegen)
        scratch = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(path)
        except OSError:
            with suppress(OSError):
                scratch.unlink()

    def _path(self, sig: Any, codegen: Any) -> Path:
        key = (
            self._sources,
            [_layout(argument) for argument in _argument_types(sig)],
            codegen.magic_tuple(),
            (sys.version, numba.__version__, np.__version__, os.environ.get("NUMBA_BOUNDSCHECK")),
        )
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return cache_folder() / "kernels" / f"{self._name}-{digest}.bin"


@cache  # Once per process is enough.
def _announce_compiling() -> None:
    log.info("Compiling for this computer, which takes some seconds. Later runs reuse the result.")


@cache
def source_hash(module_name: str) -> str:
    """Hash a module with all that it imports from its own package and from rtdecode.

    Numba freezes global constants into a kernel, so a change anywhere in these may change it.
    """
    packages = frozenset({module_name.partition(".")[0], "rtdecode"})
    digests = {"": _read_module(Path(sys.modules[module_name].__file__ or ""), packages)[0]}
    pending = [module_name]
    while pending:
        name = pending.pop()
        if name not in digests and (path := _source_file(name)):
            digests[name], imported = _read_module(path, packages)
            pending += imported
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@cache
def _read_module(path: Path, packages: frozenset[str]) -> tuple[str, tuple[str, ...]]:
    source = path.read_bytes()
    imported = _imported_names(source.decode(), packages)
    return hashlib.sha256(source).hexdigest(), tuple(imported)


def _imported_names(source: str, packages: frozenset[str]) -> Iterator[str]:
    for parent, members, plain in _IMPORT.findall(source):
        if (parent or plain).partition(".")[0] in packages:
            yield parent or plain
            # `from package import name` may name a submodule.
            yield from (f"{parent}.{member}" for member in re.findall(r"\w+", members))


@cache
def _source_file(module_name: str) -> Path | None:
    package, *parts = module_name.split(".")
    for root in getattr(sys.modules.get(package), "__path__", ()):
        base = Path(root, *parts)
        for path in (base.with_suffix(".py"), base / "__init__.py"):
            # On Windows and macOS the class `Model` would otherwise match `model.py`.
            if path.is_file() and base.name in (path.resolve().stem, path.resolve().parent.name):
                return path
    return None


def _argument_types(sig: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(sig)[0])


def _layout(numba_type: Any) -> object:
    """Describe a type fully: numba's own name for a named tuple omits its module and fields."""
    if isinstance(numba_type, numba.types.BaseTuple):
        cls: Any = getattr(numba_type, "instance_class", tuple)
        names = (cls.__module__, cls.__qualname__, getattr(cls, "_fields", ()))
        return names, [_layout(item) for item in numba_type]  # type: ignore[attr-defined]
    return str(numba_type)
