# Numba's internals have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""From a kernel's bytecode to Numba's typed form, with one assignment to each variable."""

from functools import cache
from typing import Any

from numba.core import bytecode, interpreter, ir_utils, ssa, types
from numba.core.rewrites.static_getitem import RewriteConstGetitems
from numba.core.typed_passes import type_inference_stage
from numba.core.typing.templates import signature

from chasm_stream.compiler.instructions import SIGNED


def typed_form(function: Any, arguments: Any, context: Any) -> tuple[Any, Any]:
    """The function's blocks, and the types of its variables, result and calls."""
    identity = bytecode.FunctionIdentity.from_function(function)
    form = _Interpreter(identity).interpret(bytecode.ByteCode(identity))
    # The items of a tuple may differ in type, so a constant index must be known as one.
    rewrite = RewriteConstGetitems()
    for label, block in form.blocks.items():
        if rewrite.match(form, block, None, None):
            form.blocks[label] = rewrite.apply()
    form = ssa.reconstruct_ssa(form)
    form._definitions = ir_utils.build_definitions(form.blocks)
    return form, type_inference_stage(_remembering(context.typing_context), context, form, arguments, None)


def is_direct(function: Any, arguments: Any) -> bool:
    """Whether this is `min`, `max` or `int` of numbers. Numba would compile one for each mix of types."""
    key = getattr(function, "typing_key", None)
    return key in (min, max, int) and all(
        isinstance(each, types.Number | types.Boolean) for each in arguments
    )


class _Interpreter(interpreter.Interpreter):
    def post_process(self, peepholes: Any, form: Any) -> Any:
        """Numba would go through the code several more times, for constructs that no kernel uses."""
        return form


class _Remembering:
    """A typing context that answers each question once. Numba tries every candidate each time."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolve = cache(self._resolve_call)
        self._type_of_function = cache(context.resolve_value_type)
        for name in "resolve_getattr", "resolve_setattr", "resolve_setitem", "unify_pairs":
            setattr(self, name, cache(getattr(context, name)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: Any) -> Any:
        return self._type_of_function(value) if callable(value) else self._context.resolve_value_type(value)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        return self._resolve(function, tuple(arguments), tuple(dict(named).items()))

    def _resolve_call(self, function: Any, arguments: Any, named: Any) -> Any:
        plain = tuple(map(types.unliteral, arguments))
        if is_direct(function, plain):
            result = self._context.unify_types(*plain)
            is_cut = function.typing_key is int and not isinstance(result, types.Integer)
            return signature(types.intp if is_cut else result, *plain)
        # Numba would compile a kernel again for each constant, and for each width of an integer argument.
        if isinstance(function, types.Dispatcher):
            arguments = tuple(types.intp if each in SIGNED else each for each in plain)
        return self._context.resolve_function_type(function, arguments, dict(named))


_remembering = cache(_Remembering)
