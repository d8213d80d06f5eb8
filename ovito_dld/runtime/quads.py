"""Four floats in one vector register, for kernels that do the same to each row of a tensor.

Numba vectorises long loops only. A quad supports +, − and ×, with another or with a float.
"""

import operator
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Quad")


_QUAD = _Quad()


@register_model(_Quad)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _holds_quads(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_QUAD(array, index), generate) if _holds_quads(array) else None


@intrinsic
def _store(_: Any, array: Any, index: Any, quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, index, _QUAD), generate) if _holds_quads(array) else None


# load(array, k) and store(array, k, quad) reach the k-th four floats of a contiguous array.
load: Any = _load
store: Any = _store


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
                left = builder.insert_element(left, arguments[0], ir.IntType(32)(lane))
        return getattr(builder, instruction)(left, arguments[1], flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
