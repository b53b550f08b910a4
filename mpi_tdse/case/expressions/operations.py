"""All that an expression can do. Values are float64 or complex128; a condition is 0.0 or 1.0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mpi_tdse.arrays import density_of
from mpi_tdse.case import limits
from mpi_tdse.case.expressions import states

Kind = Literal["condition", "real", "complex"]


@dataclass(eq=False)
class Operation:
    name: str
    apply: Callable[..., Any]
    arity: int
    gives: Kind | None = None  # None: complex if an argument is, and otherwise real
    takes: Kind = "complex"  # the widest kind allowed


class Lookup(Operation):
    """Takes values from a file or an array, which grid/evaluation.py reads when they are needed.

    Its name is "stored" for values on the grid of `scope`, and "table" for a function of one
    argument. `data` is the DataField.
    """

    def __init__(self, name: str, data: Any, scope: Any) -> None:
        self.name, self.data, self.scope, self.takes = name, data, scope, "real"


def _condition(name: str, test: np.ufunc, takes: Kind) -> Operation:
    return Operation(name, lambda *a: test(*a).astype(np.float64), test.nin, "condition", takes)


def _principal(function: np.ufunc) -> Callable[..., Any]:
    """Returns the function on its principal branch.

    Adding zero clears the -0j that would put -(1 + 0j) on the far side of the branch cut.
    """
    return lambda z, *rest: function(z + 0j if z.dtype.kind == "c" else z, *rest)


def _divide(numerator: Any, denominator: Any) -> Any:
    quotient = numerator / denominator
    if denominator.dtype.kind == "c" and (overflowed := np.isinf(denominator)).any():
        return np.where(overflowed & np.isfinite(numerator), 0, quotient)
    return quotient


def _special(name: str, output: int | None = None) -> Callable[..., Any]:
    """Returns a function of scipy.special, or one `output` of it. SciPy is imported late."""

    def apply(*arguments: Any) -> Any:
        from scipy import special

        values = getattr(special, name)(*arguments)
        return values if output is None else values[output]

    return apply


def _of_whole_order(name: str) -> Callable[..., Any]:
    """Returns a function of scipy.special that is NaN unless its first argument is 0, 1, 2 …"""
    function = _special(name)

    def apply(order: Any, *rest: Any) -> Any:
        is_valid = (order == np.rint(order)) & (order >= 0) & (order <= limits.QUANTUM_NUMBER)
        return np.where(is_valid, function(np.where(is_valid, order, 0).astype(int), *rest), np.nan)

    return apply


def _exp_erfc(exponent: Any, x: Any) -> Any:
    """Returns exp(exponent)·erfc(x), also where one factor overflows and the other underflows."""
    is_large = x.real > 5
    scaled = np.where(is_large, _special("erfcx")(x), _special("erfc")(x))
    return np.exp(exponent - is_large * x**2) * scaled


def _by_name(*operations: Operation) -> dict[str, Operation]:
    return {operation.name: operation for operation in operations}


NEGATE = Operation("-", np.negative, 1)
DENSITY = Operation("density", density_of, 1, "real")
# A product with inf in it, where 0·inf = 0: so `V0*(x > 1)` is a wall for V0 = inf too.
WALL_TIMES = Operation("times", lambda a, b: np.where((a == 0) | (b == 0), 0, a * b), 2)
EXP_ERFC = Operation("exp·erfc", _exp_erfc, 2)
OPERATORS = _by_name(
    Operation("+", np.add, 2),
    Operation("-", np.subtract, 2),
    Operation("*", np.multiply, 2),
    Operation("/", _divide, 2),
    Operation("**", _principal(np.power), 2),
    Operation("//", np.floor_divide, 2, takes="real"),
    Operation("%", np.mod, 2, takes="real"),
    _condition("<", np.less, "real"),
    _condition("<=", np.less_equal, "real"),
    _condition(">", np.greater, "real"),
    _condition(">=", np.greater_equal, "real"),
    _condition("==", np.equal, "complex"),
    _condition("!=", np.not_equal, "complex"),
    _condition("and", np.logical_and, "condition"),
    _condition("or", np.logical_or, "condition"),
    _condition("not", np.logical_not, "condition"),
)

_ENTIRE = ("exp", "expm1", "square", "conj", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sinc")
_BRANCHED = ("sqrt", "log", "log2", "log10", "log1p", "arcsin", "arccos", "arctan")
_AREA = ("arcsinh", "arccosh", "arctanh")
_REAL = ("sign", "floor", "ceil", "trunc", "round", "cbrt", "radians", "degrees")
_REAL_PAIRS = ("arctan2", "hypot", "mod", "minimum", "maximum", "heaviside")
_SPECIAL = ("erf", "erfc", "erfcx", "erfi", "dawsn", "gamma")
_REAL_SPECIAL = ("gammaln", "exp1", "expi", "ellipk", "ellipe", "j0", "j1")
_BESSEL = ("jv", "yv", "iv", "kv", "ive", "kve")
_POLYNOMIALS = ("hermite", "legendre", "laguerre")
FUNCTIONS = _by_name(
    *(Operation(name, getattr(np, name), 1) for name in _ENTIRE),
    *(Operation(name, _principal(getattr(np, name)), 1) for name in _BRANCHED + _AREA),
    *(Operation(name, getattr(np, name), 1, takes="real") for name in _REAL),
    *(Operation(name, getattr(np, name), 2, takes="real") for name in _REAL_PAIRS),
    *(Operation(name, getattr(np, name), 1, "real") for name in ("abs", "real", "imag")),
    Operation("angle", lambda z: np.angle(z + 0j), 1, "real"),
    Operation("sech", lambda z: _divide(np.float64(1), np.cosh(z)), 1),
    Operation("power", _principal(np.power), 2),
    Operation("clip", np.clip, 3, takes="real"),
    Operation("where", lambda condition, a, b: np.where(condition != 0, a, b), 3),
    *(Operation(name, _special(name), 1) for name in _SPECIAL),
    *(Operation(name, _special(name), 1, takes="real") for name in _REAL_SPECIAL),
    *(Operation(name, _special(name), 2, takes="real") for name in _BESSEL),
    *(Operation(name, _of_whole_order(f"eval_{name}"), 2, takes="real") for name in _POLYNOMIALS),
    Operation("genlaguerre", _of_whole_order("eval_genlaguerre"), 3, takes="real"),
    Operation("spherical_jn", _of_whole_order("spherical_jn"), 2, takes="real"),
    Operation("spherical_yn", _of_whole_order("spherical_yn"), 2, takes="real"),
    Operation("airy_ai", _special("airy", 0), 1),
    Operation("airy_bi", _special("airy", 2), 1),
    Operation("wofz", _special("wofz"), 1, "complex"),
    Operation("factorial", lambda n: _special("gamma")(n + 1), 1, takes="real"),
    _condition("logical_and", np.logical_and, "condition"),
    _condition("logical_or", np.logical_or, "condition"),
    _condition("logical_not", np.logical_not, "condition"),
)
ALIASES = {
    "ln": "log",
    "pow": "power",
    "min": "minimum",
    "max": "maximum",
    "absolute": "abs",
    "fabs": "abs",
    "conjugate": "conj",
    "deg2rad": "radians",
    "rad2deg": "degrees",
    **{f"a{name[3:]}": name for name in FUNCTIONS if name.startswith("arc")},
}

STATES = _by_name(
    Operation("oscillator", states.oscillator, 8, "complex", "real"),
    Operation("free_packet", states.free_packet, 7, "complex", "real"),
)
