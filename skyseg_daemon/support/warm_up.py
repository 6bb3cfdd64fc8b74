"""Loads or compiles the kernels before the first frame, whatever has befallen their cache."""

import contextlib
import logging
import pickle
import subprocess
import threading
import traceback
from collections.abc import Callable
from pathlib import Path

from numba.core import event
from numba.core.errors import NumbaError

from skyseg_daemon.support.children import python_child
from skyseg_daemon.support.kernels import CACHED_KERNELS

log = logging.getLogger(__name__)

WarmUp = Callable[[], None]
"""Calls every kernel."""

_COMPILE_TIMEOUT_S = 1800.0
_CALL_WHAT_COMES = "import pickle, sys; pickle.load(sys.stdin.buffer)()"


def warm_up_safely(warm_up: WarmUp) -> None:
    """Call `warm_up`, and again if the cache is damaged or cannot be written. Other errors pass through."""
    if not _mend_cache(warm_up):
        _compile_unsaved(warm_up)


def warm_up_lean(warm_up: WarmUp) -> None:
    """Do the same, but leave any compiling to a child process, so `warm_up` must pickle.

    The compiler keeps 150 MB for as long as its process runs.
    """

    def load() -> None:
        try:
            with event.install_listener("numba:compile", _Refusal()):
                warm_up()
        except _NotCachedError:
            if CACHED_KERNELS:
                _call_in_child(warm_up)
            warm_up()  # If the child failed, this does the work, or shows why it cannot be done.

    if not _mend_cache(load):
        _compile_unsaved(warm_up)


def _mend_cache(load: WarmUp) -> bool:
    """Call `load`, a second time with an empty cache if need be, and say whether it got through."""
    if error := _cache_error(load):
        set_cache_aside(repr(error))
        error = _cache_error(load)
    if error:
        log.warning("The Numba cache cannot be used (%r), so the kernels are compiled without it", error)
    return error is None


def _compile_unsaved(warm_up: WarmUp) -> None:
    """A kernel that could not be saved is compiled all the same, so each try gets one kernel further."""
    if all(_cache_error(warm_up) for _ in CACHED_KERNELS):
        warm_up()


def set_cache_aside(reason: str) -> None:
    """Rename the cache's files, so that every kernel is compiled afresh."""
    log.warning("The Numba cache seems damaged (%s), so it is set aside", reason)
    for folder in {compiled.stats.cache_path for compiled in CACHED_KERNELS}:
        for path in Path(folder).glob("*.nb[ic]"):
            with contextlib.suppress(OSError):
                path.replace(path.with_name(f"{path.name}.damaged"))


def _cache_error(warm_up: WarmUp) -> Exception | None:
    """Call `warm_up`, and return its error if that came from reading or writing the cache.

    A damaged pickle can raise anything, so the type does not tell. But such an error is raised inside Numba,
    and is none of the compiler's own.
    """
    try:
        warm_up()
    except Exception as error:
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
        if isinstance(error, NumbaError) or not any(name.startswith("numba.") for name in modules):
            raise
        return error
    return None


def _call_in_child(warm_up: WarmUp) -> None:
    with (
        contextlib.suppress(OSError, subprocess.TimeoutExpired),
        python_child("-P", "-c", _CALL_WHAT_COMES, quiet=True) as child,
    ):
        child.communicate(pickle.dumps(warm_up), _COMPILE_TIMEOUT_S)


class _NotCachedError(Exception):
    """A kernel would have to be compiled."""


class _Refusal(event.Listener):
    """Stops this thread when it finds a kernel missing from the cache."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: object) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCachedError

    def on_end(self, _: object) -> None:
        pass
