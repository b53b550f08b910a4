"""The table [units]: the case's units of length, time and energy, and the constants in them.

The unit of mass follows from these three. Charges are in elementary charges and temperatures are
energies, so that `charge*volt` and `k_B*kelvin` are energies, and `charge*tesla*x` a momentum.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

from mpi_tdse.case.expressions.scope import SYMBOLS, Scope
from mpi_tdse.errors import BadValueError, InputError, blaming, closest, quoted, suggestion

BASE = ("length", "time", "energy")
KEYS = ("system", *BASE)
_SYSTEMS = {"atomic": ("bohr", "au_time", "hartree"), "si": ("m", "s", "J")}
_EXAMPLES = {
    "length": '"nm" or "bohr"',
    "time": '"fs" or "ms"',
    "energy": '"meV" or "h_planck*kHz"',
}
_PREFIXES = dict(zip("afpnuμmkMGT", (-18, -15, -12, -9, -6, -6, -3, 3, 6, 9, 12), strict=True))
# Good in [units] and in a file's heading, but not in expressions.
SPELLINGS = {**SYMBOLS, "as": "attosecond", "Ha": "hartree", "Ry": "rydberg", "a0": "bohr"}

# These hold the charge's unit, which is the elementary charge.
ELECTROMAGNETIC = frozenset(
    {"coulomb", "volt", "mV", "kV", "MV", "tesla", "mT", "uT", "μT", "gauss", "debye"}
    | {"epsilon_0", "mu_0", "mu_B"}
)
ELEMENTARY_CHARGE = 1.602176634e-19  # in coulombs

# The powers of length, time and energy in each quantity that has a unit.
_POWERS: dict[str, tuple[float, ...]] = {
    **dict.fromkeys(["length", "x", "y", "z", "x_spread", "y_spread", "z_spread"], (1, 0, 0)),
    **dict.fromkeys(["time", "t"], (0, 1, 0)),
    **dict.fromkeys(["energy", "kinetic", "potential", "interaction"], (0, 0, 1)),
    **dict.fromkeys(["chemical_potential", "nonlinear", "convolution", "rotation"], (0, 0, 1)),
    **dict.fromkeys(
        ["momentum", *(f"p{a}{s}" for a in "xyz" for s in ("", "_spread"))], (-1, 1, 1)
    ),
    **dict.fromkeys(["hbar", "lx", "ly", "lz"], (0, 1, 1)),
    "couplings": (0, 0, 1),
    "spectral density": (0, 0, -1),
    "mass": (-2, 2, 1),
    "flux": (0, -1, 0),
}


@cache
def constants(metre: float = 1, second: float = 1, joule: float = 1) -> dict[str, float]:
    """Returns every unit and constant as a number, given the sizes of these three units."""
    from scipy import constants as si

    def value(name: str) -> float:
        return float(si.physical_constants[name][0])

    kg, volt, kelvin = joule * second**2 / metre**2, si.e * joule, si.k * joule
    tesla, coulomb, hartree = volt * second / metre**2, 1 / si.e, value("Hartree energy") * joule
    names = {
        **dict.fromkeys(["metre", "meter"], metre),
        **dict.fromkeys(["angstrom", "Å"], si.angstrom * metre),
        **dict.fromkeys(["bohr", "a_0"], value("Bohr radius") * metre),
        "cm": metre / 100,
        "micron": 1e-6 * metre,
        "second": second,
        "Hz": 1 / second,
        "attosecond": 1e-18 * second,
        "au_time": si.hbar * joule * second / hartree,
        "joule": joule,
        "eV": volt,
        "hartree": hartree,
        "rydberg": hartree / 2,
        "inverse_cm": 100 * si.h * si.c * joule,
        "kelvin": kelvin,
        "k_B": 1.0,
        "kg": kg,
        "amu": si.m_u * kg,
        "m_e": si.m_e * kg,
        "m_p": si.m_p * kg,
        "m_n": si.m_n * kg,
        "watt": joule / second,
        "q_e": 1.0,
        "coulomb": coulomb,
        "volt": volt,
        "tesla": tesla,
        "gauss": 1e-4 * tesla,
        "debye": 1e-21 / si.c * coulomb * metre,
        "hbar": si.hbar * joule * second,
        "h_planck": si.h * joule * second,
        "c_light": si.c * metre / second,
        "epsilon_0": si.epsilon_0 * coulomb / (volt * metre),
        "mu_0": si.mu_0 * tesla * metre * second / coulomb,
        "mu_B": value("Bohr magneton") * joule / tesla,
    }
    prefixed = {
        "m": (metre, "fpnuμm"),
        "s": (second, "fpnuμm"),
        "eV": (volt, "pnuμmkM"),
        "Hz": (1 / second, "kMGT"),
        "K": (kelvin, "nuμm"),
        "V": (volt, "mkM"),
        "T": (tesla, "uμm"),
    }
    for symbol, (size, prefixes) in prefixed.items():
        names |= {prefix + symbol: 10.0 ** _PREFIXES[prefix] * size for prefix in prefixes}
    return names


def _evaluate(text: str, names: Mapping[str, float]) -> float:
    if re.fullmatch(r"\s*(1\s*/\s*cm|cm\s*(\^?\(?-1\)?|⁻¹))\s*", text):
        text = "inverse_cm"
    known = {**names, **{short: names[name] for short, name in SPELLINGS.items()}}
    node = Scope(hbar=names["hbar"], constants=known).compile(text)
    if node.variables or node.value.imag or not 0 < node.value.real < math.inf:
        raise BadValueError(f"{quoted(text)} is not a positive size.")
    return float(node.value.real)


def powers_of(text: str) -> tuple[float, ...] | None:
    """Returns the powers of length, time and energy in a unit, or None if the text is not one."""
    try:
        doubled = (constants(2, 1, 1), constants(1, 2, 1), constants(1, 1, 2))
        size = _evaluate(text, constants())
        return tuple(round(math.log2(_evaluate(text, names) / size), 6) for names in doubled)
    except BadValueError:
        return None


def _measures(text: str, base: str) -> bool:
    return powers_of(text) == tuple(name == base for name in BASE)


@dataclass(frozen=True)
class Units:
    """The units as the case writes them."""

    length: str
    time: str
    energy: str

    @cached_property
    def constants(self) -> dict[str, float]:
        """Every unit and constant as a number in these units."""
        sizes = [1 / _evaluate(getattr(self, base), constants()) for base in BASE]
        # Rounded, so that the case's own units are exactly 1.
        return {name: float(f"{v:.14e}") for name, v in constants(*sizes).items()}

    def size_of(self, unit: str) -> float:
        """Returns another unit as a number in these."""
        return _evaluate(unit, self.constants)

    def of(self, quantity: str, dimensions: int) -> str:
        """Returns the unit of a quantity or a built-in observable, such as "eV*fs/nm", or ""."""
        per_volume = {"density": (-dimensions, 0, 0), "psi": (-dimensions / 2, 0, 0)}
        name = quantity.rpartition(".")[2]  # a component's observable is "up.x"
        return self.product((_POWERS | per_volume).get(name, (0, 0, 0)))

    def product(self, powers: tuple[float, ...]) -> str:
        """Returns the unit with these powers of length, time and energy."""
        factors = [(getattr(self, BASE[n]), powers[n]) for n in (2, 1, 0) if powers[n]]
        if [power for _, power in factors] == [1]:
            return str(factors[0][0])
        above = "*".join(_raised(name, power) for name, power in factors if power > 0)
        below = "".join(f"/{_raised(name, -power)}" for name, power in factors if power < 0)
        return (above or "1") + below if factors else ""


def _raised(name: str, power: float) -> str:
    return (name if name.isidentifier() else f"({name})") + f"^{power:g}" * (power != 1)


def parse_units(table: Mapping[str, object] | None, has_time: bool) -> Units | None:
    if not table:
        return None
    system = str(table.get("system", "")).strip().lower()
    if "system" in table and system not in _SYSTEMS:
        remedy = suggestion(system, ["atomic", "SI"])
        raise InputError(f"units.system: {quoted(table['system'])} is unknown. {remedy}")
    names = dict(zip(BASE, _SYSTEMS.get(system, ()), strict=False))
    for base in BASE:
        if base in table:
            with blaming(f"units.{base}"):
                names[base] = _checked(table[base], base)
    if "energy" in names and not has_time:  # stationary states do not depend on it
        names.setdefault("time", f"hbar/{_raised(names['energy'], 1)}")
    for base in ("length", "energy", "time"):
        if base not in names:
            raise InputError(f"units.{base}: missing. Add {base} = {_EXAMPLES[base]}.")
    return Units(**names)


def _checked(text: object, base: str) -> str:
    remedy = f"Write a unit of {base}, such as {_EXAMPLES[base]}."
    if isinstance(text, str) and _measures(text, base):
        return text.strip()
    if isinstance(text, str) and powers_of(text) is None:
        fitting = [name for name in constants() if _measures(name, base)]
        if match := closest(text, fitting):
            remedy = f"Did you mean {match!r}?"
    raise BadValueError(f"{quoted(text)} is not a unit of {base}. {remedy}")
