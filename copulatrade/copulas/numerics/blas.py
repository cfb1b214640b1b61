"""Limit BLAS to one thread, because its rounding depends on its thread count."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_active_limit = ExitStack()
_holder_count = 0


@cache
def _get_controller() -> Any:
    """Scan the loaded libraries once: a scan takes longer than a small backtest's fits."""
    import scipy.linalg  # noqa: F401  SciPy bundles its own BLAS, which must be loaded before the scan.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def limit_blas_threads() -> Iterator[None]:
    """Use one BLAS thread. The limit is process-wide, so the last of overlapping holders restores it."""
    global _holder_count
    with _lock:
        if not _holder_count:
            _active_limit.enter_context(_get_controller().limit(limits=1, user_api="blas"))
        _holder_count += 1
    try:
        yield
    finally:
        with _lock:
            _holder_count -= 1
            if not _holder_count:
                _active_limit.close()
