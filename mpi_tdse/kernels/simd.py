"""The SIMD vector that kernels compute with: LANES complex numbers in four vector registers.

LLVM's auto-vectoriser cannot keep the sums of a recurrence in registers, so the kernels are
vectorised explicitly. All of it is portable LLVM, which is mapped to AVX-512, AVX2 or NEON.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from mpi_tdse.kernels.compiler import Kernel, processor_features

LANES = 16 if "+avx512f" in processor_features() else 8
DOUBLES = 2 * LANES
INT32 = ir.IntType(32)
_FUSE = ("contract",)


def vector(length: int) -> Any:
    return ir.VectorType(ir.DoubleType(), length)


class _SimdType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Simd")


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, vector(DOUBLES))  # type: ignore[no-untyped-call]


SIMD = _SimdType()
ARRAY = types.Array  # any contiguous array, handed over as a pointer to its data


def operation(result: Any, *parameters: Any, overloads: Any = None) -> Callable[[Kernel], Kernel]:
    """Lets kernels call a function that emits LLVM, without its first argument, `builder`.

    With `overloads`, kernels write that operator instead of the function's name.
    """

    def define(emit: Kernel) -> Kernel:
        class Template(AbstractTemplate):
            key = overloads or emit

            def generic(self, given: Any, _: Any) -> Any:
                if overloads and given != parameters:
                    return None
                pairs = zip(given, parameters, strict=True)
                return result(*(kind if wanted is ARRAY else wanted for kind, wanted in pairs))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, ARRAY)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if emitted is None else emitted

        infer_global(Template.key, types.Function(Template))
        lower_builtin(Template.key, *parameters)(generate)
        return emit

    return define


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def shuffle(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    indices = list(picks)
    mask = ir.Constant(ir.VectorType(INT32, len(indices)), indices)
    return builder.shuffle_vector(first, second, mask)


def broadcast(builder: Any, scalar: Any, length: int = DOUBLES) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, length), ir.Undefined)
    single = builder.insert_element(empty, scalar, INT32(0))
    return shuffle(builder, single, single, [0] * length)


def _halves(builder: Any, value: Any) -> list[Any]:
    """Returns the real parts and the imaginary parts, LANES of each."""
    return [shuffle(builder, value, value, range(part, DOUBLES, 2)) for part in (0, 1)]


def _alternating(first: float, second: float) -> Any:
    return ir.Constant(vector(DOUBLES), [first, second] * LANES)


def _swap(builder: Any, value: Any) -> Any:
    return shuffle(builder, value, value, (i ^ 1 for i in range(DOUBLES)))


@operation(SIMD, types.float64, types.float64)
def full(builder: Any, real: Any, imaginary: Any) -> Any:
    """Returns the same complex number in every lane."""
    picks = (i + DOUBLES * (i % 2) for i in range(DOUBLES))
    return shuffle(builder, broadcast(builder, real), broadcast(builder, imaginary), picks)


@operation(SIMD, SIMD, SIMD, overloads=operator.add)
def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FUSE)


@operation(SIMD, SIMD, SIMD, overloads=operator.sub)
def _subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=_FUSE)


@operation(SIMD, SIMD, types.float64, overloads=operator.mul)
def _scale(builder: Any, value: Any, factor: Any) -> Any:
    return builder.fmul(value, broadcast(builder, factor), flags=_FUSE)


@operation(SIMD, SIMD, SIMD)
def times_parts(builder: Any, left: Any, right: Any) -> Any:
    """Multiplies the real parts with each other, and the imaginary parts with each other."""
    return builder.fmul(left, right, flags=_FUSE)


@operation(SIMD, SIMD)
def times_i(builder: Any, value: Any) -> Any:
    return builder.fmul(_swap(builder, value), _alternating(-1, 1), flags=_FUSE)


@operation(SIMD, SIMD, SIMD)
def plus_i_times(builder: Any, direct: Any, crossed: Any) -> Any:
    """Returns direct + i·crossed."""
    name = f"llvm.fmuladd.v{DOUBLES}f64"
    return call(builder, name, direct.type, _swap(builder, crossed), _alternating(-1, 1), direct)


@operation(SIMD, SIMD)
def real_parts(builder: Any, value: Any) -> Any:
    """Returns each real part in both parts of its lane: a factor for `times_parts`."""
    return shuffle(builder, value, value, (i & ~1 for i in range(DOUBLES)))


@operation(SIMD, SIMD)
def imaginary_parts(builder: Any, value: Any) -> Any:
    return shuffle(builder, value, value, (i | 1 for i in range(DOUBLES)))


@operation(SIMD, SIMD, SIMD, overloads=operator.mul)
def _multiply(builder: Any, left: Any, right: Any) -> Any:
    real, imaginary = real_parts(builder, right), imaginary_parts(builder, right)
    return plus_i_times(builder, builder.fmul(left, real), builder.fmul(left, imaginary))


@operation(SIMD, SIMD, types.complex128, overloads=operator.mul)
def _scale_complex(builder: Any, value: Any, factor: Any) -> Any:
    real, imaginary = (builder.extract_value(factor, part) for part in (0, 1))
    signed = builder.fmul(broadcast(builder, imaginary), _alternating(-1, 1))
    return _add(
        builder, _scale(builder, value, real), times_parts(builder, _swap(builder, value), signed)
    )


@operation(SIMD, SIMD)
def reciprocal(builder: Any, value: Any) -> Any:
    squares = builder.fadd(*_halves(builder, builder.fmul(value, value)))
    inverse = builder.fdiv(ir.Constant(vector(LANES), [1.0] * LANES), squares)
    doubled = shuffle(builder, inverse, inverse, (i // 2 for i in range(DOUBLES)))
    return builder.fmul(builder.fmul(value, _alternating(1, -1)), doubled)


@operation(types.float64, SIMD)
def sum_parts(builder: Any, value: Any) -> Any:
    """Adds all real and imaginary parts, so that `sum_parts(times_parts(a, b))` is Σ Re(ā b)."""
    length = DOUBLES
    while length > 1:
        length //= 2
        low, high = (shuffle(builder, value, value, range(s, s + length)) for s in (0, length))
        value = builder.fadd(low, high)
    return builder.extract_element(value, INT32(0))
