"""One vector register of float32 as a Numba value.

Numba vectorises plain loops, but cannot keep a row of sums in registers across one. These can.
They are for use inside kernels. Indices are into flat arrays, and are not checked.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from cosim.errors import InputError
from cosim.physics.cpu.hashing import MIXING
from cosim.physics.random import CENTRED, LOGARITHM, QUANTILE

try:
    from numba.core import cgutils
except ImportError:
    raise InputError(
        f"Numba {numba.__version__} has no numba.core.cgutils, which cosim's kernels need. "
        "Install a release that was tested: pip install 'numba<0.69'"
    ) from None

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten() if config.ENABLE_AVX else ""

LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
RUN = 4 * LANES
"""How many draws `noise_quantiles` finds at once. Fewer would leave the processor waiting."""

COMPRESSES = LANES == 16 or "+avx2" in _FEATURES
"""Whether `keep_positive` is fast."""

_WORD = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, LANES)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)


class _Register(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


register_model(_Register)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_REGISTER = _Register()


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `build(builder, *arguments)`. An array arrives as a pointer."""

    def define(build: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True)
            values = [_lowered(context, builder, kind, value) for kind, value in pairs]
            built = build(builder, *values)
            return context.get_dummy_value() if result is types.none else built

        def typer(context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types(arguments)), generate

        return intrinsic(typer)

    return define


def _lowered(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.intp)
    if isinstance(kind, types.Float):
        return context.cast(builder, value, kind, types.float32)
    return value


def _address(builder: Any, data: Any, index: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    kind, name = ir.FunctionType(vector, [vector] * len(values)), f"llvm.{name}.v{vector.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _repeated(builder: Any, value: Any) -> Any:
    zero = ir.VectorType(value.type, LANES)(None)
    return builder.shuffle_vector(builder.insert_element(zero, value, _WORD(0)), zero, _WORDS(None))


@_operation(_REGISTER)
def splat(builder: Any, value: Any) -> Any:
    return _repeated(builder, value)


@_operation(_REGISTER)
def load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_address(builder, data, index), align=4)


@_operation(_REGISTER)
def load_first(builder: Any, data: Any, index: Any, count: Any) -> Any:
    """Load the first `count` lanes, and make the others zero. Nothing beyond them is read."""
    counts = _repeated(builder, builder.trunc(count, _WORD))
    mask = builder.icmp_signed("<", _WORDS(list(range(LANES))), counts)
    kind = ir.FunctionType(_VECTOR, [_VECTOR.as_pointer(), _WORD, mask.type, _VECTOR])
    name = f"llvm.masked.load.v{LANES}f32.p0"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, [_address(builder, data, index), _WORD(4), mask, _ZERO])


@_operation(types.none)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, index), align=4)


@_operation(_REGISTER)
def add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right)


@_operation(_REGISTER)
def multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right)


@_operation(_REGISTER)
def multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return _call(builder, "fmuladd", left, right, addend)


@_operation(_REGISTER)
def root(builder: Any, value: Any) -> Any:
    return _call(builder, "sqrt", value)


@_operation(_REGISTER)
def nearest(builder: Any, value: Any, gain: Any) -> Any:
    """Return the whole numbers nearest to value * gain."""
    return _call(builder, "rint", builder.fmul(value, gain))


@_operation(_REGISTER)
def clamp(builder: Any, value: Any, low: Any, high: Any) -> Any:
    """Limit each lane to a range. NaN passes through, so that a diverged run is noticed."""
    value = _greater(builder, low, value)
    return builder.select(builder.fcmp_ordered("<", high, value), high, value)


@_operation(_REGISTER)
def greater_magnitude(builder: Any, value: Any, peak: Any) -> Any:
    return _greater(builder, _call(builder, "fabs", value), peak)


@_operation(types.none)
def transpose(builder: Any, source: Any, at: Any, pitch: Any, out: Any, to: Any, step: Any) -> None:
    """Turn a square of LANES values a side. Its rows lie `pitch` apart, and then `step` apart."""

    def address(data: Any, first: Any, stride: Any, row: int) -> Any:
        return _address(builder, data, builder.add(first, builder.mul(stride, stride.type(row))))

    rows = [builder.load(address(source, at, pitch, row), align=4) for row in range(LANES)]
    for bit in (1 << power for power in range(LANES.bit_length() - 1)):
        low = _WORDS([lane - bit + LANES if lane & bit else lane for lane in range(LANES)])
        high = _WORDS([lane + LANES if lane & bit else lane + bit for lane in range(LANES)])
        rows = [
            builder.shuffle_vector(rows[row & ~bit], rows[row | bit], high if row & bit else low)
            for row in range(LANES)
        ]
    for row, values in enumerate(rows):
        builder.store(values, address(out, to, step, row), align=4)


def _counted(builder: Any, count: Any, mask: Any) -> Any:
    """Add a mask to a register of counts, which holds the bits of integers and starts as zeros."""
    more = builder.add(builder.bitcast(count, _WORDS), builder.zext(mask, _WORDS))
    return builder.bitcast(more, _VECTOR)


@_operation(_REGISTER)
def count_unequal(builder: Any, count: Any, left: Any, right: Any) -> Any:
    return _counted(builder, count, builder.fcmp_unordered("!=", left, right))


@_operation(_REGISTER)
def count_lost(builder: Any, count: Any, before: Any, after: Any) -> Any:
    """Count the lanes that were not zero, and now are."""
    lost = builder.and_(
        builder.fcmp_unordered("!=", before, _ZERO), builder.fcmp_ordered("==", after, _ZERO)
    )
    return _counted(builder, count, lost)


@_operation(_REGISTER)
def upper_draws(builder: Any, first: Any, key0: Any, key1: Any) -> Any:
    """Return the upper 16 bits of `hashing.draw` for the counters from `first` on, as integers."""

    def each(value: Any) -> Any:
        return _repeated(builder, builder.trunc(value, _WORD))

    def mixed(words: Any) -> Any:
        for shift, factor in MIXING:
            words = builder.xor(words, builder.lshr(words, _WORDS([shift] * LANES)))
            words = builder.mul(words, _WORDS([factor] * LANES))
        return builder.xor(words, builder.lshr(words, _WORDS([16] * LANES)))

    counters = builder.add(each(builder.add(first, key0)), _WORDS(list(range(LANES))))
    words = mixed(builder.xor(mixed(counters), each(key1)))
    return builder.bitcast(builder.lshr(words, _WORDS([16] * LANES)), _VECTOR)


@_operation(types.none)
def noise_quantiles(builder: Any, numbers: Any, out: Any, index: Any) -> None:
    """Work out RUN entries of `random.noise_quantiles`, which is faster than to look them up."""
    floats, words = ir.VectorType(ir.FloatType(), RUN), ir.VectorType(_WORD, RUN)

    def polynomial(factors: Sequence[float], x: Any) -> Any:
        total, *rest = (floats([float(np.float32(factor))] * RUN) for factor in factors)
        for factor in rest:
            total = _call(builder, "fmuladd", total, x, factor)
        return total

    entries = builder.load(_address(builder, numbers, index, words), align=4)
    x = polynomial(CENTRED, builder.sitofp(entries, floats))
    bits = builder.bitcast(_call(builder, "fmuladd", builder.fneg(x), x, floats([1] * RUN)), words)
    exponent = builder.sitofp(builder.lshr(bits, words([23] * RUN)), floats)
    mantissa = builder.or_(builder.and_(bits, words([0x7FFFFF] * RUN)), words([0x3F800000] * RUN))
    logarithm = builder.fadd(exponent, polynomial(LOGARITHM, builder.bitcast(mantissa, floats)))
    quantiles = builder.fmul(x, polynomial(QUANTILE, logarithm))
    builder.store(quantiles, _address(builder, out, index, floats), align=4)


@_operation(types.intp)
def total(builder: Any, count: Any) -> Any:
    """Return the sum of a register of counts."""
    name, kind = f"llvm.vector.reduce.add.v{LANES}i32", ir.FunctionType(_WORD, [_WORDS])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.zext(builder.call(function, [builder.bitcast(count, _WORDS)]), cgutils.intp_t)


def _lanes_of(builder: Any, mask: Any) -> Any:
    """Look up the numbers of the lanes that are set in a mask of eight."""
    row = ir.VectorType(ir.IntType(8), 8)
    if (table := builder.module.globals.get("set_lanes")) is None:
        rows = [sorted(range(8), key=lambda lane: -(bits >> lane & 1)) for bits in range(256)]
        lanes = ir.ArrayType(row, 256)([*map(row, rows)])
        table = cgutils.global_constant(builder.module, "set_lanes", lanes)
    number = builder.zext(builder.bitcast(mask, ir.IntType(8)), _WORD)
    return builder.zext(builder.load(builder.gep(table, [_WORD(0), number])), _WORDS)


def _store_compressed(builder: Any, lanes: Any, mask: Any, data: Any, index: Any) -> None:
    if LANES == 16:  # AVX-512 can compress straight into memory, but AMD's cores do it slowly.
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR, mask.type])
        name = "llvm.x86.avx512.mask.compress.v16f32"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        packed = builder.call(function, [lanes, lanes, mask])
        builder.store(packed, _address(builder, data, index), align=4)
        return
    if COMPRESSES:
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _WORDS])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permps")
        packed = builder.call(function, [lanes, _lanes_of(builder, mask)])
        builder.store(packed, _address(builder, data, index), align=4)
        return
    address = builder.gep(data, [index])
    kind = ir.FunctionType(ir.VoidType(), [_VECTOR, address.type, mask.type])
    name = f"llvm.masked.compressstore.v{LANES}f32"
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [lanes, address, mask])


@_operation(types.intp)
def keep_positive(builder: Any, value: Any, tags: Any, values: Any, kept: Any, index: Any) -> Any:
    """Write the lanes above zero to `values` from `index` on, and their tags to `kept`.

    Returns the next index. A whole register may be written, so both arrays need that much room.
    """
    mask = builder.fcmp_ordered(">", value, _ZERO)
    for lanes, data in ((value, values), (tags, kept)):
        _store_compressed(builder, lanes, mask, data, index)
    count = builder.ctpop(builder.bitcast(mask, ir.IntType(LANES)))
    return builder.add(index, builder.zext(count, index.type))


@_operation(types.none)
def prefer_wide_loops(builder: Any) -> None:
    """Let LLVM use whole registers for the calling kernel's plain loops, as it may not on x86."""
    set.add(builder.function.attributes, f'"prefer-vector-width"="{32 * LANES}"')
