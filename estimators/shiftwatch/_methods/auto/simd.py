"""Arithmetic on a whole row of numbers at once, which numba does not vectorise by itself.

`vector(row)` gives a value that supports + - * / with another such value or with a number on the
right. Results have the precision of the left side, and are the same on every processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined
from shiftwatch._methods.auto.constants import HYPOTHESES


class _Vector(types.Type):
    def __init__(self, row: Any) -> None:
        # Only a record's field knows its own length; any other row is one of hypotheses.
        self.number, self.width = row.dtype, getattr(row, "shape", [HYPOTHESES])[0]
        super().__init__(f"vector({self.number}, {self.width})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        number = manager.lookup(kind.number).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.width))


def _broadcast(context: Any, builder: Any, value: Any, given: Any, kind: _Vector) -> Any:
    if given == kind:
        return value
    if isinstance(given, _Vector):
        convert = builder.fpext if kind.number == types.float64 else builder.fptrunc
        return convert(value, context.get_value_type(kind))
    numbers = ir.Constant(context.get_value_type(kind), None)
    number = context.cast(builder, value, given, kind.number)
    for at in range(kind.width):
        numbers = builder.insert_element(numbers, number, ir.IntType(32)(at))
    return numbers


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) else None

    @lower_builtin(operation, _Vector, types.Any)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        right = _broadcast(context, builder, values[1], signature.args[1], signature.return_type)
        return getattr(builder, instruction)(values[0], right)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, row: Any, value: Any) -> Any:
    data = context.make_array(row)(context, builder, value).data
    return builder.bitcast(data, context.get_value_type(_Vector(row)).as_pointer())


def _load(typing: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0]), align=1)

    return _Vector(row)(row), lower


def _store(typing: Any, row: Any, numbers: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        converted = _broadcast(context, builder, values[1], numbers, _Vector(row))
        builder.store(converted, _address(context, builder, row, values[0]), align=1)

    return types.void(row, numbers), lower


def _clipped(typing: Any, numbers: Any, low: Any, high: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for comparison, value, given in ("<", values[1], low), (">", values[2], high):
            bound = _broadcast(context, builder, value, given, numbers)
            result = builder.select(builder.fcmp_ordered(comparison, result, bound), bound, result)
        return result

    return numbers(numbers, low, high), lower


def _summed(typing: Any, numbers: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(*values, ir.IntType(32)(i)) for i in range(numbers.width)]
        while len(terms) > 1:  # in pairs, so that the additions need not wait for each other
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        return terms[0]

    return numbers.number(numbers), lower


_as_intrinsic: Any = intrinsic  # its own annotations allow no call
vector, store, clipped, summed = map(_as_intrinsic, (_load, _store, _clipped, _summed))


@inlined
def add_to(row: Record, number: float) -> None:
    store(row, vector(row) + number)
