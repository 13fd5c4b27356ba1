"""Calling a kernel on its state for well under a microsecond.

Numba inspects and unpacks every argument on every call, which for a state of forty arrays takes
longer than the work. A state is therefore packed once, into a box that crosses as one pointer.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.extending import typeof_impl

from rtdecode._jit.state_type import StateType, describe
from rtdecode._jit.worker import compile_meanwhile


class Box(bytes):
    """The table of a state. Inside a kernel, `box.state` is what was packed."""

    state: Any
    numba_type: StateType


@typeof_impl.register(Box)
def _type_of_box(box: Box, context: Any) -> StateType:
    return box.numba_type


@dataclass(frozen=True)
class _Uncompiled:
    kernel: Any
    types: tuple[Any, ...]
    box: Box

    def __call__(self, *arguments: object) -> Any:
        return self.kernel.compile(self.types)(self.box, *arguments)


_waiting: ContextVar[list[Any] | None] = ContextVar("waiting", default=None)


def pack(state: tuple) -> Box:
    """Make the box of a state, which keeps its arrays alive."""
    kind, table = describe(state)
    box = Box(table)
    box.state, box.numba_type = state, StateType(Box, {"state": kind})
    return box


def bind(kernel: Any, state: tuple, *example: object) -> Callable[..., Any]:
    """Compile a kernel, now or as `compile_together` ends, and fix its first argument.

    Parameters
    ----------
    kernel : callable
        A jitted function `kernel(box, *arguments)`, in which `box.state` is `state`.
    state : tuple
        Usually a named tuple of arrays. They are shared with the kernel, not copied. The kernel
        reaches the fields of a named tuple by name, and cannot unpack it.
    *example
        Values of the other arguments' types. These are not checked again, so use plain numbers.

    Returns
    -------
    bound : callable
        The kernel as a function of the other arguments.
    """
    box = pack(state)
    types, waiting = tuple(map(numba.typeof, (box, *example))), _waiting.get()
    if waiting is None or types in kernel.overloads or kernel._cache.has(types, kernel.targetctx):
        return partial(kernel.compile(types), box)
    waiting.append(bound := partial(_Uncompiled(kernel, types, box)))
    return bound


@contextmanager
def compile_together() -> Iterator[None]:
    """Put off the compiling that `bind` needs until leaving, and then use two processes for it."""
    waiting: list[Any] = []
    token = _waiting.set(waiting)
    try:
        yield
    finally:
        _waiting.reset(token)
    # The largest state has the longest kernel. That stays here, since the worker has yet to start.
    ordered = sorted((bound.func for bound in waiting), key=lambda each: -len(each.box))
    kernels = list(dict.fromkeys((each.kernel, each.types) for each in ordered))
    with compile_meanwhile(kernels[1:]):
        for kernel, types in kernels[:1]:
            kernel.compile(types)
    for bound in waiting:
        each = bound.func
        # Its owners keep the object that they have, and reach the machine code with no detour.
        bound.__setstate__((each.kernel.compile(each.types), (each.box,), None, None))


def variables(**initial: float | int | bool) -> np.ndarray:
    """Allocate named numbers that a kernel can change, as a record array of shape (1,).

    Each keeps the type of its initial value: `state = variables(n_steps=0)[0]; state.n_steps += 1`.
    """
    layout = np.dtype([(name, type(value)) for name, value in initial.items()], align=True)
    return np.array([tuple(initial.values())], dtype=layout)
