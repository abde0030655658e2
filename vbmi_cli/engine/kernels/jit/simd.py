"""Short vectors for compiled code, which the processor works on in one instruction.

The compiler vectorises a plain loop only if it is long, and may then add in any order. With these a pass says
what it wants. A vector takes + - * / with another or with a number, and == gives 1 or 0 in each lane. Nothing
checks bounds, so an array must have room for a whole vector wherever one is read or written.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector = Any  # exists in compiled code alone
LANES, WIDE = 8, 32  # one register of float32; and four, whose instructions overlap

_INDEX, _ADDRESS = ir.IntType(32), ir.IntType(8).as_pointer()


class VectorType(types.Type):
    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"vector({dtype}, {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.count))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, kind: VectorType) -> Any:
    """To array[row, column], from the first three arguments. An array of one dimension has one row."""
    assert signature.args[0].layout == "C"
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, place = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    if signature.args[0].ndim == 2:
        place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), place)
    return builder.bitcast(builder.gep(array.data, [place]), context.get_value_type(kind).as_pointer())


def _declared(module: ir.Module, kind: ir.FunctionType, name: str) -> ir.Function:
    try:
        return module.get_global(name)
    except KeyError:
        return ir.Function(module, kind, name)


def _shuffled(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes)))


def _as_vector(context: Any, builder: Any, value: Any, given: types.Type, kind: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    blank, number = context.get_value_type(kind)(None), context.cast(builder, value, given, kind.dtype)
    return _shuffled(builder, builder.insert_element(blank, number, _INDEX(0)), [0] * kind.count)


def _common(*kinds: types.Type) -> VectorType | None:
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    return kind if len(vectors) == 1 and isinstance(kind := vectors.pop(), VectorType) else None


def _lane_by_lane(instruction: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return instruction(builder, *(_as_vector(context, builder, *p, signature.return_type) for p in pairs))

    return generate


def _is_contiguous(array: types.Type) -> bool:
    return isinstance(array, types.Array) and array.ndim in (1, 2) and array.layout == "C"


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, row: Any, column: Any, count: Any) -> Any:
    """array[row, column : column + count], for a constant `count`."""
    if not _is_contiguous(array) or not isinstance(count, types.IntegerLiteral):
        return None
    kind = VectorType(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, kind), align=1)

    return kind(array, row, column, count), generate


@intrinsic
def put(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    """array[row, column : column + count] = vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _pointer(context, builder, signature, arguments, vector), align=1)

    suits = _is_contiguous(array) and array.dtype == vector.dtype
    return (types.void(array, row, column, vector), generate) if suits else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start bringing array[row, column] into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _pointer(context, builder, signature, arguments, VectorType(array.dtype, 1))
        kind = ir.FunctionType(ir.VoidType(), [_ADDRESS, _INDEX, _INDEX, _INDEX])
        function = _declared(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, _ADDRESS), *map(_INDEX, (0, 3, 1))])

    return (types.void(array, row, column), generate) if _is_contiguous(array) else None


@intrinsic(prefer_literal=True)
def zeros(_: Any, count: Any) -> Any:
    """Of float32."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = VectorType(types.float32, count.literal_value)
    return kind(count), lambda context, *_: context.get_value_type(kind)(None)


def _converted(vector: VectorType, dtype: types.Type) -> Any:
    kind = VectorType(dtype, vector.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.uitofp if vector.dtype == types.uint8 else builder.fpext
        return arguments[0] if vector == kind else convert(arguments[0], context.get_value_type(kind))

    return kind(vector), generate


@intrinsic
def single(_: Any, vector: Any) -> Any:
    """Bytes or float32, as float32."""
    return _converted(vector, types.float32)


@intrinsic
def double(_: Any, vector: Any) -> Any:
    return _converted(vector, types.float64)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, count = arguments[0], vector.count
        while count := count // 2:
            sums = builder.fadd(*(_shuffled(builder, sums, range(k, k + count)) for k in (0, count)))
        return builder.extract_element(sums, _INDEX(0))

    return vector.dtype(vector), generate


def _built_in(name: str) -> Callable[..., Any]:
    def call(builder: Any, *operands: Any) -> Any:
        kind = operands[0].type
        symbol = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = ir.FunctionType(kind, [kind] * len(operands))
        return builder.call(_declared(builder.module, function, symbol), operands)

    return _lane_by_lane(call)


@intrinsic
def root(_: Any, vector: Any) -> Any:
    return vector(vector), _built_in("sqrt")


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has one."""
    return (kind(a, b, c), _built_in("fmuladd")) if (kind := _common(a, b, c)) else None


def _define(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: _common(a, b))
    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *pair)(_lane_by_lane(instruction))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _instruction))
_define(operator.eq, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("==", a, b), a.type))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
