# Numba's internals have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""Optimise kernels and make their machine code once, in the entry point that uses them.

Left alone, Numba does both again inside every caller, and every caller's caller.
"""

from collections import deque
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

from chasm_stream.compiler import progress


class InnerLibrary:
    """A kernel as LLVM's text, with the libraries that it calls."""

    _reload_init: frozenset[Any] = frozenset()

    def __init__(self, codegen: Any, attributes: tuple[str, ...]) -> None:
        self.create_ir_module = codegen._create_empty_module
        self._attributes = attributes
        self.callees: dict[Any, None] = {}

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and function.linkage in ("", "external"):
                for attribute in self._attributes:
                    function.attributes.add(attribute)
        self.text = str(module)

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    def _ensure_finalized(self) -> None:
        pass

    def _get_module_for_linking(self) -> Any:
        """Numba calls this when it compiles a caller of the kernel in its own way."""
        module = llvm.parse_assembly("")
        _link(module, [self])
        for function in _defined(module):
            function.linkage = llvm.Linkage.linkonce_odr
        return module


class EntryLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        progress.doing("optimising")
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Loops over channels are too short to fill several vectors at once, and the code for that is long.
        tuning.loop_vectorization, tuning.loop_interleaving, tuning.slp_vectorization = True, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)
        progress.doing("making machine code")

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in _defined(module)}
        _link(module, self._linking_libraries)
        self._linking_libraries: list[Any] = []
        # Knowing every caller, LLVM drops unused arguments, needless checks, and what it has inlined.
        for function in _defined(module):
            if function.name not in own:
                function.linkage = llvm.Linkage.internal
                # With its own name, this altered copy could be bound to a caller that Numba compiles later.
                function.name += ".internal"
        module.verify()
        super().finalize()


def _link(module: Any, libraries: list[Any]) -> None:
    inner: dict[InnerLibrary, None] = {}
    others: dict[Any, None] = {}
    waiting = list(libraries)
    while waiting:
        library = waiting.pop()
        if not isinstance(library, InnerLibrary):
            others[library] = None
        elif library not in inner:
            inner[library] = None
            waiting += library.callees
    # Each link reads all of its target, so modules are joined in pairs, then in fours, and so on.
    modules = deque(llvm.parse_assembly(library.text) for library in inner)
    while len(modules) > 1:
        modules.append(modules.popleft())
        modules[-1].link_in(modules.popleft())
    if modules:
        module.link_in(modules[0])
    # Numba's own go last, since the linker takes one of their functions only if it is wanted.
    for library in others:
        module.link_in(library._get_module_for_linking(), preserve=True)


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]
