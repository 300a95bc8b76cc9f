# Numba's extension points have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""Compile inner kernels only as far as is needed to link them.

Left alone, Numba optimises a kernel and makes its machine code again inside every caller, and every caller's
caller. Only entry points ever run, so doing it once there makes a cold start several times shorter.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


def link_only_compiler(*attributes: str) -> type:
    """A Numba pipeline that also gives the kernel these LLVM function attributes."""

    class LinkOnlyCompiler(Compiler):
        def __init__(self, typing_context: Any, target: Any, library: Any, *others: Any) -> None:
            library = _LinkOnlyLibrary(target.codegen(), "kernel")
            library.attributes = attributes
            super().__init__(typing_context, target, library, *others)

    return LinkOnlyCompiler


class _LinkOnlyLibrary(JITCodeLibrary):
    attributes: tuple[str, ...]

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if not function.is_declaration and function.linkage in ("", "external"):
                for attribute in self.attributes:
                    function.attributes.add(attribute)
        super().add_ir_module(ir_module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        _relink(self._final_module, (Linkage.external, Linkage.linkonce_odr), Linkage.available_externally)
        super()._finalize_specific()

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_linking

    def _finalize_final_module(self) -> None:
        self._for_linking = _relink(self._final_module.clone(), (Linkage.external,), Linkage.linkonce_odr)
        super()._finalize_final_module()


def _relink(module: Any, old: tuple[Any, ...], new: Any) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.linkage in old:
            function.linkage = new
    return module
