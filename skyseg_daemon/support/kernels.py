"""Numba kernels: how they are declared, cached on disk, and loaded whatever has befallen that cache.

Compiling takes time in proportion to the code, and most for arrays that a kernel makes, so callers supply
them. Numba's counting of references (NRT) is then switched off: a kernel that makes an array fails with "NRT
required but not enabled". What a kernel writes through one argument, it must not reach through another. A
variable has one type throughout, the widest that it is given.

An index is cast to `np.uint32` where that saves Numba's test for a negative one in a tight loop.
"""

import ast
import contextlib
import faulthandler
import hashlib
import importlib
import inspect
import logging
import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted, register_jitable

from skyseg_daemon.errors import SkysegError
from skyseg_daemon.support.children import python_child
from skyseg_daemon.support.compiler import OPTIONS, Compiler

log = logging.getLogger(__name__)

CRASH_FILE = "warm-up-crash.txt"

_COMPILE_TIMEOUT_S = 1800.0
_CALL_WHAT_COMES = "import pickle, sys; pickle.load(sys.stdin.buffer)()"
_STDERR = 2
_FIRST_DEFINITION = re.compile(rb"\n\n(?:def |class |@)")  # Imports come before it.
_BLAS = "scipy.linalg.cython_blas"

Function = TypeVar("Function", bound=Callable[..., Any])
WarmUp = Callable[[], None]

_cached_kernels: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a loop over arrays: cached on disk, and run without the GIL.

    It may use the constants and kernels of other modules. Numba bakes those into the machine code, yet
    notices edits to the kernel's own file only. It names its files after the function, so the name is given
    a digest of all the source that the kernel can reach.
    """
    source = Path(inspect.getfile(function))
    try:
        digest = _digest(source, function.__module__)
        function.__qualname__ += f"_{digest}"
        compiled: Any = _compile(function, cache=True)
    except (OSError, RuntimeError):  # There is no source to read, or no folder that Numba may write to.
        _warn_of_no_cache()
        return cast(Function, _compile(function))
    if is_jitted(compiled):  # It is not under NUMBA_DISABLE_JIT.
        _delete_stale(Path(str(compiled.stats.cache_path)), source, digest)
        _cached_kernels.append(compiled)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Let kernels call a function. It compiles faster than a kernel, having no entrance for Python.

    One that both a kernel and another helper call is compiled twice, so make that a kernel.
    """
    register_jitable(**OPTIONS)(function)
    return function


def _compile(function: Callable[..., Any], *, cache: bool = False) -> Any:
    return numba.njit(function, cache=cache, nogil=True, **OPTIONS)


@cache
def _digest(source: Path, module: str) -> str:
    """Return a digest of a module and of all that it imports from its package, directly or not."""
    root = source.parents[module.count(".") + (source.stem == "__init__")]
    reached, waiting = set(), {source}
    while waiting:
        reached |= waiting
        waiting = {found for path in waiting for found in _imported_by(path, root)} - reached
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(reached))).hexdigest()[:12]


@cache
def _imported_by(source: Path, root: Path) -> list[Path]:
    """Return the files of its own package that a module imports as it loads. `root` holds that package."""
    paths = []
    for node in ast.walk(ast.parse(_FIRST_DEFINITION.split(source.read_bytes(), 1)[0])):
        if isinstance(node, ast.Import):
            paths += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = source.parents[node.level - 1] if node.level else root
            module = start.joinpath(*(node.module or "").split("."))
            paths += [module, *(module / alias.name for alias in node.names)]
    package = root / source.relative_to(root).parts[0]
    files = (file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py"))
    return [file for file in files if file.is_relative_to(package) and file.is_file()]


@cache
def _delete_stale(folder: Path, source: Path, digest: str) -> None:
    """Delete what was compiled from earlier versions of a module, or from siblings that are gone."""
    for path in folder.glob("*.nb[ic]*"):
        owner = source.with_stem(path.name.partition(".")[0])
        if digest not in path.name if owner == source else not owner.exists():
            with contextlib.suppress(OSError):
                path.unlink()


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "Compiled code cannot be saved, so every start is slow. Set NUMBA_CACHE_DIR to a writable folder."
    )


def warm_up_safely(warm_up: WarmUp, state_folder: Path | None, *, lean: bool = False) -> None:
    """Call `warm_up`. If it fails, or crashed the last process, set the cache aside and compile afresh.

    Args:
        warm_up: Calls every kernel.
        state_folder: Where to leave word of a crash, if anywhere.
        lean: Compile in a child process, because the compiler keeps 150 MB for as long as its process runs.
            `warm_up` must then pickle.
    """
    crash_file = None if state_folder is None else state_folder / CRASH_FILE
    if crash_file is not None and crash_file.is_file() and crash_file.stat().st_size:
        _empty_cache("the last start crashed")
    _spare_lapack()
    load = partial(_load_lean, warm_up) if lean else warm_up
    with _crashes_written_to(crash_file):
        for remedy in (_empty_cache, _do_without_cache):
            try:
                load()
            except SkysegError:
                raise
            except Exception as error:  # noqa: BLE001 (a damaged pickle can raise anything)
                remedy(repr(error))
            else:
                return
        warm_up()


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


def _load_lean(warm_up: WarmUp) -> None:
    """Load the kernels from the cache, which a child process fills first if any is missing."""
    if _cached_kernels:
        with (
            contextlib.suppress(_NotCachedError),
            event.install_listener("numba:compile", _Refusal()),
        ):
            warm_up()
            return
        with (
            contextlib.suppress(OSError, subprocess.TimeoutExpired),
            python_child("-P", "-c", _CALL_WHAT_COMES, quiet=True) as child,
        ):
            child.communicate(pickle.dumps(warm_up), _COMPILE_TIMEOUT_S)
    warm_up()  # If the child failed, this does the work, or shows why it cannot be done.


def _spare_lapack() -> None:
    """Keep Numba from loading SciPy's linear algebra, 16 MB, only to learn whether it is installed."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            with contextlib.suppress(ImportError):
                importlib.import_module("numba.np.arraymath")
        finally:
            del sys.modules[_BLAS]


def _empty_cache(reason: str) -> None:
    log.warning("The Numba cache seems damaged (%s), so it is set aside", reason)
    for folder in {compiled.stats.cache_path for compiled in _cached_kernels}:
        for path in Path(folder).glob("*.nb[ic]"):
            with contextlib.suppress(OSError):
                path.replace(path.with_name(f"{path.name}.damaged"))


def _do_without_cache(reason: str) -> None:
    """Give every name of a kernel to a twin that has no cache, since a cache cannot be switched off."""
    log.warning("The Numba cache cannot be used (%s), so the kernels are compiled without it", reason)
    Compiler.is_hasty = False  # This is the last try, and the cause may not be the cache.
    twins = {compiled: _compile(compiled.py_func) for compiled in _cached_kernels}
    packages = {compiled.__module__.partition(".")[0] for compiled in _cached_kernels}
    _cached_kernels.clear()
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] in packages:
            names = vars(module)
            names |= {key: twins.get(value, value) for key, value in names.items() if is_jitted(value)}


@contextlib.contextmanager
def _crashes_written_to(path: Path | None) -> Iterator[None]:
    """Damaged machine code kills the process outright, so leave word of that for the next one.

    Afterwards a crash, or the watchdog's SIGABRT, puts every thread's stack in the log.
    """
    with contextlib.ExitStack() as stack:
        if path is not None:
            with contextlib.suppress(OSError):
                faulthandler.enable(stack.enter_context(path.open("w")))
                stack.callback(path.unlink, missing_ok=True)
        stack.callback(faulthandler.enable, _STDERR)
        yield
