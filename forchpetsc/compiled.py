"""How kernels are compiled and cached."""

import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Everything in fast-math but the assumption that no NaN occurs: failures must stay visible.
_ARITHMETIC = {"contract", "reassoc", "arcp", "nsz"}


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of other kernels."""
    return numba.njit(function, fastmath=_ARITHMETIC, error_model="numpy", forceinline=True)


def _start_runtime(context: Any) -> None:
    from numba.core.runtime import rtsys

    rtsys.initialize(context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the machine code on disk."""
    compiled: Any = numba.njit(function, fastmath=_ARITHMETIC, error_model="numpy")
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder anywhere
        return compiled
    cache = compiled._cache
    save, load = cache.save_overload, cache.load_overload

    def save_in_turn(*arguments: Any) -> None:
        # Numba numbers a function's variants by reading its index, so two processes saving at once can swap them.
        with suppress(OSError), open(os.path.join(cache.cache_path, "kernels.lock"), "w") as lock:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            save(*arguments)

    def load_lightly(signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler and SciPy: half a second and 60 MB, for code that needs neither.
        try:
            _start_runtime(context)
            return cache._load_overload(signature, context)
        except Exception:
            return load(signature, context)

    cache.save_overload, cache.load_overload = save_in_turn, load_lightly
    return compiled
