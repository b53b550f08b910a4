"""Loads and stores of SIMD vectors. Offsets count elements, and nothing is checked."""

import platform
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from mpi_tdse.kernels import simd
from mpi_tdse.kernels.simd import ARRAY, DOUBLES, INT32, LANES, SIMD, call, operation, shuffle

BLOCK = LANES // 4  # complex numbers in one register, and the side of a transposed block
_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 0x8040


def _address(builder: Any, data: Any, offset: Any, length: int) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), simd.vector(length).as_pointer())


def _mask(builder: Any, count: Any, length: int) -> Any:
    lanes = ir.Constant(ir.VectorType(INT32, length), [i * LANES // length for i in range(length)])
    return builder.icmp_signed(
        "<", lanes, simd.broadcast(builder, builder.trunc(count, INT32), length)
    )


def _if_all_lanes(builder: Any, count: Any) -> Any:
    return builder.if_else(builder.icmp_signed(">=", count, count.type(LANES)), likely=True)


def _masked_load(builder: Any, data: Any, offset: Any, count: Any, length: int) -> Any:
    address = _address(builder, data, offset, length)
    slot = cgutils.alloca_once(builder, simd.vector(length))
    with _if_all_lanes(builder, count) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=8), slot)
        with part:
            zeros = ir.Constant(simd.vector(length), None)
            mask = _mask(builder, count, length)
            name = f"llvm.masked.load.v{length}f64.p0"
            builder.store(call(builder, name, zeros.type, address, INT32(8), mask, zeros), slot)
    return builder.load(slot)


@operation(SIMD, ARRAY, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset, DOUBLES), align=8)


@operation(types.none, ARRAY, types.intp, SIMD)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, offset, DOUBLES), align=8)


@operation(SIMD, ARRAY, types.intp, types.intp)
def masked_load(builder: Any, data: Any, offset: Any, count: Any) -> Any:
    """Loads at most `count` complex numbers, with zeros in the other lanes."""
    return _masked_load(builder, data, offset, count, DOUBLES)


@operation(SIMD, ARRAY, types.intp, types.intp)
def load_reals(builder: Any, data: Any, offset: Any, count: Any) -> Any:
    """Loads at most `count` real numbers, each into both parts of its lane, for `times_parts`."""
    reals = _masked_load(builder, data, offset, count, LANES)
    return shuffle(builder, reals, reals, (i // 2 for i in range(DOUBLES)))


@operation(types.none, ARRAY, types.intp, types.intp, SIMD)
def masked_store(builder: Any, data: Any, offset: Any, count: Any, value: Any) -> None:
    address = _address(builder, data, offset, DOUBLES)
    with _if_all_lanes(builder, count) as (whole, part):
        with whole:
            builder.store(value, address, align=8)
        with part:
            mask = _mask(builder, count, DOUBLES)
            name = f"llvm.masked.store.v{DOUBLES}f64.p0"
            call(builder, name, ir.VoidType(), value, address, INT32(8), mask)


@operation(types.float64, ARRAY, types.intp)
def double_at(builder: Any, data: Any, offset: Any) -> Any:
    """Reads one double of the array, without Numba's test for a negative index."""
    return builder.load(builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [offset]))


@operation(types.none, ARRAY, types.intp, types.intp, ARRAY, types.intp, types.intp)
def transpose_block(
    builder: Any, source: Any, start: Any, stride: Any, target: Any, place: Any, pitch: Any
) -> None:
    """Copies BLOCK × BLOCK complex numbers, rows to columns."""

    def row(data: Any, first: Any, step: Any, index: int) -> Any:
        offset = builder.add(first, builder.mul(step, step.type(index)))
        return _address(builder, data, offset, 2 * BLOCK)

    rows = [builder.load(row(source, start, stride, i), align=8) for i in range(BLOCK)]
    for _ in range(BLOCK.bit_length() - 1):
        # Each round separates even and odd elements; log₂(BLOCK) rounds are a transpose.
        rows = [
            shuffle(builder, a, b, (4 * (i // 2) + 2 * odd + i % 2 for i in range(2 * BLOCK)))
            for odd in (0, 1)
            for a, b in zip(rows[::2], rows[1::2], strict=True)
        ]
    for index, value in enumerate(rows):
        builder.store(value, row(target, place, pitch, index), align=8)


@operation(types.none, ARRAY, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Prefetches a SIMD vector into the L2 cache. Any offset is harmless."""
    first = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
    for byte in range(0, 16 * LANES, 64):
        line = builder.gep(first, [INT32(byte)])
        call(builder, "llvm.prefetch.p0", ir.VoidType(), line, INT32(0), INT32(2), INT32(1))


@operation(types.intp, ARRAY, ARRAY)
def distance(builder: Any, origin: Any, data: Any) -> Any:
    """Returns the offset in complex numbers at which `prefetch(origin, offset)` finds `data`."""
    first, second = (builder.ptrtoint(array, cgutils.intp_t) for array in (origin, data))
    return builder.ashr(builder.sub(second, first), cgutils.intp_t(4))


def _set_mode(builder: Any, mode: Any) -> None:
    slot = cgutils.alloca_once_value(builder, mode)
    call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, cgutils.voidptr_t))


@operation(types.int32)
def flush_denormals(builder: Any) -> Any:
    """Treats numbers under 1e-308 as zero, and returns the mode to restore.

    A packet's tails are full of them, and x86 takes a hundred cycles over each.
    """
    if not _X86:
        return INT32(0)
    slot = cgutils.alloca_once(builder, INT32)
    call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, cgutils.voidptr_t))
    mode = builder.load(slot)
    _set_mode(builder, builder.or_(mode, INT32(_FLUSH_TO_ZERO)))
    return mode


@operation(types.none, types.int32)
def restore_denormals(builder: Any, mode: Any) -> None:
    if _X86:
        _set_mode(builder, mode)
