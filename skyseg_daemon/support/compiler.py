"""Numba's compiler, less the work that plain loops over arrays do not need.

Whatever first needs a kernel that is not in the cache, the user is told.
"""

import contextlib
import gc
import logging
import sys
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, event

log = logging.getLogger(__name__)

_COMPILING = "Compiling the kernels. Later starts will find them in the cache"
# These serve closures, whole-array expressions, optional arguments and overloads that ask to be inlined.
_NEEDLESS_PASSES = {"InlineClosureLikes", "NopythonRewrites", "DeadBranchPrune", "InlineOverloads"}
# Each would make further copies of every loop. The values are ours, and then LLVM's own.
_LLVM_OPTIONS = {"unroll-runtime": ("false", "true"), "force-vector-interleave": ("1", "0")}

# Enough freedom to vectorise sums, without the flags that assume there is no NaN or infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}

_JitLibrary: Any = codegen.JITCodeLibrary


class _Library(_JitLibrary):  # type: ignore[misc]
    """A function's machine code. Should Numba rename this method, compiling is only slower."""

    def _optimize_functions(self, ll_module: Any) -> None:
        """Skip the first of two passes over the entrance for Python, which has no loop to improve."""
        ll_module.data_layout = self._codegen._data_layout
        if ll_module.name != "wrapper":
            super()._optimize_functions(ll_module)


class Compiler(compiler.CompilerBase):
    """Numba's usual passes, or fewer."""

    is_hasty = True
    """Haste leans on Numba's internals. Switch it off if a new version of those makes compiling fail."""

    def define_pipelines(self) -> list[Any]:
        """Return the one list of passes to try."""
        state: Any = self.state
        if not self.is_hasty:
            return [compiler.DefaultPassBuilder.define_nopython_pipeline(state)]
        state.flags.noalias, state.flags.enable_ssa = True, False
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


OPTIONS: dict[str, Any] = {
    "pipeline_class": Compiler,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
"""For `numba.njit`."""


class _Compilation(event.Listener):
    """Tells the user once that kernels are being compiled, and hastens that. Others' code is left alone."""

    def __init__(self) -> None:
        self._depth, self._is_announced, self._restore = 0, False, contextlib.ExitStack()

    def on_start(self, compiling: event.Event) -> None:
        if _is_ours(compiling):
            self._depth += 1
            if self._depth == 1:
                self._restore.enter_context(_compiling_quickly())
            if not self._is_announced:
                self._is_announced = True
                _announce()

    def on_end(self, compiling: event.Event) -> None:
        if _is_ours(compiling):
            self._depth -= 1
            if self._depth == 0:
                self._restore.close()


event.register("numba:compile", _Compilation())


def _is_ours(compiling: event.Event) -> bool:
    """No one else has this very set of flags."""
    return compiling.data["dispatcher"].targetoptions.get("fastmath") is _FAST_MATH


def _announce() -> None:
    if log.isEnabledFor(logging.INFO):
        log.info(_COMPILING)
    else:
        sys.stderr.write(f"skyseg: {_COMPILING}\n")


@contextlib.contextmanager
def _compiling_quickly() -> Iterator[None]:
    """Collect the compiler's garbage once at the end, and optimise at level 1, which still vectorises."""
    config: Any = numba.config
    level, was_collecting = config.OPT, gc.isenabled()
    config.OPT = type(level)(min(level, 1))
    gc.disable()
    for name, (ours, _) in _LLVM_OPTIONS.items():
        llvm.set_option("", f"-{name}={ours}")
    try:
        yield
    finally:
        config.OPT = level
        for name, (_, usual) in _LLVM_OPTIONS.items():
            llvm.set_option("", f"-{name}={usual}")
        if was_collecting:
            gc.enable()
