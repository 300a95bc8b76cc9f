# Numba's internals have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""The steps that compile one kernel, in place of Numba's thirty."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import compiler, funcdesc
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import signature

from chasm_stream.compiler import progress
from chasm_stream.compiler.inference import typed_form
from chasm_stream.compiler.linking import EntryLibrary, InnerLibrary
from chasm_stream.compiler.lowering import KernelLowering


class Pipeline:
    """Numba makes one for each set of argument types. Without LLVM attributes, it compiles an entry point."""

    def __init__(self, attributes: tuple[str, ...], *given: Any) -> None:
        _, self._target, _, self._arguments, _, self._flags, _ = given
        self._attributes = attributes

    def compile_extra(self, function: Any) -> Any:
        with _one_collection(), ConfigStack().enter(self._flags.copy()):
            if not self._attributes:
                self._target.refresh()
                progress.begin(function)
            return self._compile(function, compiler._make_subtarget(self._target, self._flags))

    def _compile(self, function: Any, context: Any) -> Any:
        form, typed = typed_form(function, self._arguments, context)
        described = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            form,
            typed.typemap,
            typed.return_type,
            typed.calltypes,
            context.mangler,
            inline=False,
            noalias=False,
            abi_tags=(),
        )
        library: Any
        if self._attributes:
            library = InnerLibrary(context.codegen(), self._attributes)
        else:
            library = EntryLibrary(context.codegen(), function.__name__)
            library.enable_object_caching()
        with context.push_code_library(library):
            lowering = KernelLowering(context, library, described, form)
            lowering.lower()
            described.typemap = described.calltypes = None
            progress.translated(function)
            if not self._attributes:
                lowering.create_cpython_wrapper(release_gil=True)
        # Numba knows a kernel by a built-in function of its own. An inner kernel's raises a TypeError.
        entry = (
            object().__format__
            if self._attributes
            else context.get_executable(library, described, lowering.env)
        )
        context.insert_user_function(entry, described, [library])
        return compiler.compile_result(
            typing_context=context.typing_context,
            target_context=context,
            entry_point=entry,
            library=library,
            signature=signature(typed.return_type, *self._arguments),
            objectmode=False,
            lifted=(),
            fndesc=described,
            environment=lowering.env,
            metadata={},
        )


@contextmanager
def _one_collection() -> Iterator[None]:
    """Look for garbage once a kernel, among new objects. At Python's pace it is a seventh of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.collect(0)
        if was_enabled:
            gc.enable()
