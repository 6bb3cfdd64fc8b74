"""Numba kernels: how they are declared, and cached on disk until their source changes."""

import ast
import contextlib
import hashlib
import inspect
import logging
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted, register_jitable

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

CACHED_KERNELS: list[Any] = []
"""Every kernel that has a cache on disk."""

_COMPILING = "Compiling the kernels. Later starts will find them in the cache"
_FIRST_DEFINITION = re.compile(rb"\n\n(?:def |class |@)")  # Imports come before it.

_functions: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile a loop over arrays: cached on disk, and run without the GIL.

    It may use the constants and kernels of other modules. Numba bakes those into the machine code, yet
    notices edits to the kernel's own file only. It names its files after the function, so the name is given
    a digest of all the source that the kernel can reach.
    """
    source = Path(inspect.getfile(function))
    _functions.add(function)
    try:
        digest = _digest(source, function.__module__)
        function.__qualname__ += f"_{digest}"
        compiled: Any = _compile(function, cache=True)
    except (OSError, RuntimeError):  # There is no source to read, or no folder that Numba may write to.
        _warn_of_no_cache()
        return cast(Function, _compile(function))
    if is_jitted(compiled):  # It is not under NUMBA_DISABLE_JIT.
        _delete_stale(Path(str(compiled.stats.cache_path)), source, digest)
        CACHED_KERNELS.append(compiled)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    register_jitable(error_model="numpy")(function)
    return function


def _compile(function: Callable[..., Any], *, cache: bool = False) -> Any:
    return numba.njit(function, cache=cache, nogil=True, error_model="numpy")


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


class _Notice(event.Listener):
    """Tells the user once that kernels are being compiled, whatever first needs one."""

    def __init__(self) -> None:
        self._is_given = False

    def on_start(self, compiling: event.Event) -> None:
        if self._is_given or compiling.data["dispatcher"].py_func not in _functions:
            return
        self._is_given = True
        if log.isEnabledFor(logging.INFO):
            log.info(_COMPILING)
        else:
            sys.stderr.write(f"skyseg: {_COMPILING}\n")

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
