# Numba's internals have no type annotations.
# mypy: disable-error-code="no-untyped-call, import-untyped"
"""From a typed kernel to LLVM's language. What is common is written directly, and the rest by Numba."""

import operator
from collections import defaultdict
from functools import cache
from typing import Any

from numba.core import cgutils, ir, types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower
from numba.cpython.builtins import do_minmax

from chasm_stream.compiler import instructions
from chasm_stream.compiler.inference import is_direct


class KernelLowering(Lower):
    """A variable is assigned once, so it is an LLVM value. Numba would give it a place on the stack."""

    def init(self) -> None:
        self._values: dict[str, Any] = {}

    def lower_function_body(self) -> Any:
        self.builder = instructions.Builder(self.builder.block)
        entry, short_loop = self.builder.block, instructions.short_loop(self.module)
        graph = compute_cfg_from_blocks(self.blocks)
        self.blkmap = {label: self.function.append_basic_block() for label in graph.topo_order()}
        # This lists, for each block, the variables of later blocks that it gives a value.
        merges = defaultdict(list)
        for label, start in self.blkmap.items():
            self.builder.position_at_end(start)
            for statement in filter(_is_merge, self.blocks[label].body):
                name, merge = statement.target.name, statement.value
                self._values[name] = self.builder.phi(self.context.get_value_type(self.typeof(name)))
                for source, variable in zip(merge.incoming_blocks, merge.incoming_values, strict=True):
                    merges[source].append((name, variable))
        for label, start in self.blkmap.items():
            self.builder.position_at_end(start)
            *statements, jump = self.blocks[label].body
            for statement in statements:
                self._lower(statement)
            for name, variable in merges[label]:
                merged = self._values[name]
                value = (
                    merged.type(None) if variable is ir.UNDEFINED else self._as(variable, self.typeof(name))
                )
                merged.add_incoming(value, self.builder.block)
            self.lower_inst(jump)
            if any(target in graph.dominators()[label] for target in jump.get_targets()):
                self.builder.block.terminator.set_metadata("llvm.loop", short_loop)
        return entry

    def loadvar(self, name: str) -> Any:
        return self._values[name]

    def lower_expr(self, result: Any, expression: Any) -> Any:
        context, builder, kind = self.context, self.builder, expression.op
        if kind in ("getitem", "static_getitem") and expression in self.fndesc.calltypes:
            index = expression.index if kind == "getitem" else expression.index_var
            is_scattered = isinstance(result, types.Array) and result.layout != "C"
            if index and not is_scattered and (place := self._locate(expression.value, index)):
                address, shape = place
                if shape:
                    return instructions.contiguous_array(context, builder, result, address, shape)
                return context.unpack_value(builder, result, address)
        if kind not in ("getiter", "iternext", "pair_first", "pair_second", "getattr"):
            return super().lower_expr(result, expression)
        value, its_type = self._values[expression.value.name], self.typeof(expression.value.name)
        if kind == "getiter" and its_type == types.range_state64_type:
            return instructions.start_counting(context, builder, value)
        if kind == "iternext" and its_type == types.range_iter64_type:
            return instructions.count_on(builder, value)
        if kind in ("pair_first", "pair_second"):
            return builder.extract_value(value, int(kind == "pair_second"))
        if kind == "getattr" and isinstance(its_type, types.Array) and expression.attr == "shape":
            return instructions.shape_of(builder, value)
        return super().lower_expr(result, expression)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        item, given = signature.args[0].dtype, signature.args[2]
        if (
            isinstance(given, types.Number | types.Boolean)
            and (place := self._locate(array, index))
            and not place[1]
        ):
            number = self.context.cast(self.builder, self._as(value, given), given, item)
            self.context.pack_value(self.builder, item, number, place[0])
        else:
            super().lower_setitem(array, index, value, signature)

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        signature = self.fndesc.calltypes[expression]
        operands = list(map(self._as, (expression.lhs, expression.rhs), signature.args))
        generate = self.context.get_function(
            *_resolved(self.context.typing_context, operation, signature.args)
        )
        return self.context.cast(
            self.builder, generate(self.builder, operands), signature.return_type, result
        )

    def _lower_call_normal(self, function: Any, expression: Any, signature: Any) -> Any:
        context, builder, key = self.context, self.builder, getattr(function, "typing_key", None)
        arguments = map(self._as, expression.args, signature.args)
        if is_direct(function, signature.args):
            if key is int:
                return context.cast(builder, next(arguments), signature.args[0], signature.return_type)
            is_better = operator.lt if key is min else operator.gt
            return do_minmax(context, builder, signature.args, list(arguments), is_better)
        if key is range and signature.return_type == types.range_state64_type:
            return instructions.new_range(context, builder, list(arguments))
        if key is slice and len(signature.args) == 2 and set(signature.args) <= {types.intp, types.none}:
            bounds = [None if each.type != cgutils.intp_t else each for each in arguments]
            return instructions.new_slice(context, builder, *bounds)
        if key is bool and signature.args == (types.boolean,):
            return next(arguments)
        if key is len and isinstance(signature.args[0], types.Array):
            return builder.extract_value(instructions.shape_of(builder, next(arguments)), 0)
        if isinstance(function, types.Dispatcher) and not expression.kws and not expression.vararg:
            return self._call(function.dispatcher.overloads[signature.args], list(arguments))
        return super()._lower_call_normal(function, expression, signature)

    def _call(self, callee: Any, arguments: list[Any]) -> Any:
        """A callee describes an error where its caller would, so only its status is passed on."""
        context, builder, described = self.context, self.builder, callee.fndesc
        self.library.add_linking_library(callee.library)
        function = self.module.globals.get(described.mangled_name) or context.declare_function(
            self.module, described
        )
        result = cgutils.alloca_once(builder, function.args[0].type.pointee)
        flattened = context.get_arg_packer(described.argtypes).as_arguments(builder, arguments)
        status = builder.call(function, [result, self.function.args[1], *flattened])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            builder.ret(status)
        return context.get_returned_value(builder, described.restype, builder.load(result))

    def _lower(self, statement: Any) -> None:
        self.loc = statement.loc
        if not isinstance(statement, ir.Assign):
            self.lower_inst(statement)
        elif not _is_merge(statement):
            name = statement.target.name
            self._values[name] = self.lower_assign(self.typeof(name), statement)

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self._values[variable.name], self.typeof(variable.name), kind)

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]] | None:
        if not instructions.is_plain_index(self.typeof(array.name), self.typeof(index.name)):
            return None
        value, is_tuple = self._values[index.name], isinstance(self.typeof(index.name), types.BaseTuple)
        indices = cgutils.unpack_tuple(self.builder, value) if is_tuple else [value]
        return instructions.locate(self.context, self.builder, self._values[array.name], indices)


def _is_merge(statement: Any) -> bool:
    return (
        isinstance(statement, ir.Assign)
        and isinstance(statement.value, ir.Expr)
        and statement.value.op == "phi"
    )


@cache
def _resolved(typing_context: Any, operation: Any, operands: Any) -> tuple[Any, Any]:
    function = typing_context.resolve_value_type(operation)
    return function, function.get_call_type(typing_context, operands, {})
