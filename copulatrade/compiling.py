"""Decorators that compile hot loops and their helpers with numba."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable


def compile_loop(*fastmath_flags: str, calls_jitables: bool = False) -> Callable[[Any], Any]:
    """Create a decorator that compiles a loop in nopython mode, with a disk cache where possible.

    Parameters
    ----------
    *fastmath_flags : str
        LLVM fast-math flags to enable.
    calls_jitables : bool
        Whether the loop calls a `jitable` function from another module of its package.
    """

    def decorate(function: Any) -> Any:
        if calls_jitables:
            # numba's disk cache is invalidated only by the function's own file. Append a CRC32 of the
            # package's modules to __qualname__, so that a change in a callee also invalidates it.
            source_paths = sorted(Path(inspect.getfile(function)).parent.rglob("*.py"))
            function.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, source_paths))):08x}"
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath_flags)}
        options["no_cfunc_wrapper"] = calls_jitables
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # numba found no writable cache directory: compile with cache=False.
            return numba.njit(**options)(function)

    return decorate


def jitable[Function: Callable[..., Any]](function: Function, inline: bool = False) -> Function:
    """Make a function callable from compiled loops. Called from Python, it stays plain Python.

    Parameters
    ----------
    function : callable
        Must not allocate arrays. Each array argument slows compilation, so prefer records.
    inline : bool
        Whether to force LLVM to inline it.
    """
    # `_nrt=False` turns off reference counting of array arguments, for which numba has no public option.
    # With it on, the ledger takes 1.5 (separate) to 2.3 (netted) times as long, and a netted sweep 1.8.
    options = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
    return register_jitable(forceinline=inline, **options)(function)


def jitable_inline[Function: Callable[..., Any]](function: Function) -> Function:
    """Make a function `jitable` and inline it, to save the call overhead on every bar.

    Parameters
    ----------
    function : callable
        Must not allocate arrays.
    """
    return jitable(function, inline=True)
