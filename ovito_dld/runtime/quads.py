"""Four floats in one vector register: a vector of three and a spare, or one entry of three rows.

Numba vectorises long loops only. A quad supports +, − and ×, with another or after a float.
Only kernels can use these functions, and their arrays must be contiguous and of float64.
"""

import operator
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ovito_dld.runtime.kernel import inlined

Quad = Any

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Quad")


_QUAD = _Quad()


@register_model(_Quad)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(index, index.type(width))])
    return builder.bitcast(first, ir.VectorType(ir.DoubleType(), width).as_pointer())


def _resized(builder: Any, vector: Any, width: int) -> Any:
    """Its first `width` lanes, filled up with zeros."""
    lanes = ir.Constant(ir.VectorType(_INT, width), list(range(width)))
    return builder.shuffle_vector(vector, ir.Constant(vector.type, None), lanes)


def _holds_quads(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _accessors(width: int) -> tuple[Any, Any]:
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, width)
            return _resized(builder, builder.load(address, align=8), WIDTH)

        return (_QUAD(array, index), generate) if _holds_quads(array) else None

    def store(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            address = _address(context, builder, signature, arguments, width)
            builder.store(_resized(builder, arguments[2], width), address, align=8)

        return (types.void(array, index, _QUAD), generate) if _holds_quads(array) else None

    return intrinsic(load), intrinsic(store)


# load(array, k) and store(array, k, quad) reach the k-th four floats of an array.
load, store = _accessors(WIDTH)
# The same for the k-th three floats. The fourth lane is loaded as 0, and not stored.
load_row, store_row = _accessors(3)


def _quad(_: Any, x: Any, y: Any, z: Any, w: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        made = ir.Constant(_VECTOR, ir.Undefined)
        for place, value in enumerate(arguments):
            made = builder.insert_element(made, value, _INT(place))
        return made

    return _QUAD(*[types.float64] * WIDTH), generate


def _lanes(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], _INT(place)) for place in range(3)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 3)(_QUAD), generate


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, _INT(0), _INT(3), _INT(1)])  # a read of data, to keep

    return types.void(array, types.intp), generate


quad: Any = intrinsic(_quad)  # quad(x, y, z, w)
lanes: Any = intrinsic(_lanes)  # x, y, z = lanes(quad)
prefetch: Any = intrinsic(_prefetch)  # prefetch(array, k): entry k of any array will be read soon


@inlined
def zero() -> Quad:
    return quad(0.0, 0.0, 0.0, 0.0)


@inlined
def scalar_product(a: Quad, b: Quad) -> float:
    """Of the first three lanes."""
    x, y, z = lanes(a * b)
    return x + y + z  # type: ignore[no-any-return]


@inlined
def combined(factors: tuple[float, float, float], rows: tuple[Quad, Quad, Quad]) -> Quad:
    """A row vector times a matrix."""
    return factors[0] * rows[0] + factors[1] * rows[1] + factors[2] * rows[2]


@inlined
def with_dyad(
    rows: tuple[Quad, Quad, Quad], left: tuple[float, float, float], right: Quad
) -> tuple[Quad, Quad, Quad]:
    """A matrix plus left ⊗ right."""
    return rows[0] + left[0] * right, rows[1] + left[1] * right, rows[2] + left[2] * right


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result(_: Any) -> Any:
        return lambda a, b: _QUAD if b == _QUAD and a in (_QUAD, types.float64) else None

    @lower_builtin(operation, _Quad, _Quad)
    @lower_builtin(operation, types.float64, _Quad)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = arguments[0]
        if signature.args[0] != _QUAD:
            left = ir.Constant(_VECTOR, ir.Undefined)
            for lane in range(WIDTH):
                left = builder.insert_element(left, arguments[0], _INT(lane))
        return getattr(builder, instruction)(left, arguments[1], flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
