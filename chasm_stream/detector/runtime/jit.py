"""How kernels are compiled."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba

from chasm_stream.compiler.pipeline import Pipeline
from chasm_stream.detector.runtime.cache import cache_directory, source_digest
from chasm_stream.errors import ChasmError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ChasmError("NUMBA_DISABLE_JIT is set, but chasm-stream's kernels run only when compiled. Unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel can't allocate, and array views cost no reference counts.
# There is no fastmath, so that a key replayed on another CPU gives the same alarms.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_njit: Any = numba.njit  # its stubs leave out some options


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _compiled(function, "noinline")


def inlined(function: Function) -> Function:
    """Compile a kernel so small that calling it would cost more than running it."""
    return _compiled(function, "alwaysinline")


def seldom(function: Function) -> Function:
    """Compile a kernel that doesn't run at every step, for size and so for a short cold start."""
    return _compiled(function, "noinline", "optsize")


def in_python(compiled: Function) -> Function:
    """A kernel and those that it calls, to be run by the interpreter on a key's Python view."""
    return cast(Function, lambda *arguments: _interpreted(compiled)(*arguments))


@cache
def _interpreted(compiled: Any) -> Any:
    names = _without_kernels(compiled.py_func.__globals__)
    for name, each in names.items():
        if isinstance(each, ModuleType) and each.__name__.startswith("chasm_stream."):
            names[name] = SimpleNamespace(**_without_kernels(vars(each)))
    return FunctionType(compiled.py_func.__code__, names)


def _without_kernels(names: dict[str, Any]) -> dict[str, Any]:
    return {name: in_python(each) if hasattr(each, "py_func") else each for name, each in names.items()}


def entry_point(function: Function) -> Function:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    compiled: Any = _compiled(function)
    config: Any = numba.config
    digest = source_digest(Path(function.__code__.co_filename))
    directory = cache_directory(digest + ("-checked" if config.BOUNDSCHECK else ""))
    if directory is not None:
        previous, config.CACHE_DIR = config.CACHE_DIR, str(directory)
        try:
            compiled.enable_caching()
        finally:
            config.CACHE_DIR = previous
    return cast(Function, compiled)


def _compiled(function: Function, *attributes: str) -> Function:
    return cast(Function, _njit(pipeline_class=partial(Pipeline, attributes), **_OPTIONS)(function))
