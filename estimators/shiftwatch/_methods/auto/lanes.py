"""Arithmetic on a whole row of numbers at once, which numba does not vectorise by itself.

`lanes(row)` gives a value that supports + - * / with another such value or with a number on the
right. Results have the precision of the left side, and are the same on every processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined
from shiftwatch._methods.auto.layout import GUESSES


class _Lanes(types.Type):
    def __init__(self, row: Any) -> None:
        # Only a record's field knows its own length; any other row is one of guesses.
        self.number, self.width = row.dtype, getattr(row, "shape", [GUESSES])[0]
        super().__init__(f"lanes({self.number}, {self.width})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        number = manager.lookup(kind.number).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.width))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _Lanes) -> Any:
    if given == kind:
        return value
    if isinstance(given, _Lanes):
        convert = builder.fpext if kind.number == types.float64 else builder.fptrunc
        return convert(value, context.get_value_type(kind))
    vector = ir.Constant(context.get_value_type(kind), None)
    number = context.cast(builder, value, given, kind.number)
    for lane in range(kind.width):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Lanes) else None

    @lower_builtin(operation, _Lanes, types.Any)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        right = _spread(context, builder, values[1], signature.args[1], signature.return_type)
        return getattr(builder, instruction)(values[0], right)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, row: Any, value: Any) -> Any:
    data = context.make_array(row)(context, builder, value).data
    return builder.bitcast(data, context.get_value_type(_Lanes(row)).as_pointer())


def _lanes(typing: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, values[0]), align=1)

    return _Lanes(row)(row), lower


def _store(typing: Any, row: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        converted = _spread(context, builder, values[1], vector, _Lanes(row))
        builder.store(converted, _address(context, builder, row, values[0]), align=1)

    return types.void(row, vector), lower


def _clipped(typing: Any, vector: Any, low: Any, high: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for comparison, value, given in ("<", values[1], low), (">", values[2], high):
            bound = _spread(context, builder, value, given, vector)
            result = builder.select(builder.fcmp_ordered(comparison, result, bound), bound, result)
        return result

    return vector(vector, low, high), lower


def _summed(typing: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(*values, ir.IntType(32)(i)) for i in range(vector.width)]
        while len(terms) > 1:  # in pairs, so that the additions need not wait for each other
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        return terms[0]

    return vector.number(vector), lower


_as_intrinsic: Any = intrinsic  # its own annotations allow no call
lanes, store, clipped, summed = map(_as_intrinsic, (_lanes, _store, _clipped, _summed))


@inlined
def add_to(row: Record, number: float) -> None:
    store(row, lanes(row) + number)
