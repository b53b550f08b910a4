"""The units that files state, in their many spellings. Each is converted or refused.

Pint does not serve here: it reads au as the astronomical unit, and does not know Ha or Bohr.
"""

import math
import re
import unicodedata
from functools import cache

from mpi_tdse.case.units import BASE, SPELLINGS, Units, constants, powers_of
from mpi_tdse.errors import BadValueError, quoted

LENGTH, TIME, ENERGY, FREQUENCY = (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, -1, 0)
POWERS = dict(zip(BASE, (LENGTH, TIME, ENERGY), strict=True))

_PREFIXES = {"": 0, "atto": -18, "femto": -15, "pico": -12, "nano": -9, "micro": -6}
_PREFIXES |= {"milli": -3, "centi": -2, "kilo": 3, "mega": 6, "giga": 9, "tera": 12}
# Patterns in lower case, which may have a prefix and a plural, and their names in an expression.
_WORDS = {
    "met(re|er)": "metre",
    "micron": "micron",
    "[aå]ngs?|[aå]ngstr(o|ö|oe|ø)m|aa": "angstrom",
    "bohr(_?radi(us|i))?|a_?(0|b|bohr)": "bohr",
    "sec(ond)?": "second",
    "electron_?volt|ev": "eV",
    "joule": "joule",
    "hartree|ha|e_?h": "hartree",
    "rydberg|ryd?": "rydberg",
    "cal(orie)?": "4.184*joule",
    "kelvin": "kelvin",
    "wave_?number|kayser": "inverse_cm",
    "volt": "volt",
    "hertz": "Hz",
}
_SYMBOLS = {"kJ": "1e3*joule", "kcal": "4184*joule", "aJ": "1e-18*joule", "W": "watt"}
_SYMBOLS |= {"mHa": "1e-3*hartree", "mEh": "1e-3*hartree", "mRy": "1e-3*rydberg"}
_SYMBOLS |= {"fsec": "fs", "psec": "ps", "nsec": "ns", "usec": "us", "msec": "ms"}
_ATOMIC = r"a\.?\s?u\.?|at(\.|omic)\s?u(\.|nits?)|(hartree\s?)?atomic"
_ATOMIC_UNITS = {"length": "bohr", "time": "au_time", "energy": "hartree"}
_NO_UNIT = r"|[-+\d.]+|none|dimensionless|unitless|normali[sz]ed|arb(\.|itrary)?\s?(u\.?|units?)?"
_PER_MOLE = r"\s?(/|per|_|\*)?\s?mol(e?s?)(\^?[({]?-1[)}]?)?$"
_AVOGADRO = 6.02214076e23
_FACTOR = re.compile(
    r"\s*(?P<sign>[*/.]|per\s|inverse\s?|inv_|)\s*"
    r"(?:(?P<number>\d+(?:\.\d+)?(?:e[-+]?\d+)?)|(?P<word>a_?0|[^\W\d]+))"
    r"(?:\^?[({]?(?P<power>[-+]?\d+(?:\.\d+|/[2-9])?)[)}]?)?"
)


def is_none(text: str) -> bool:
    """Returns whether the text says that there is no unit."""
    return bool(re.fullmatch(_NO_UNIT, text.strip().lower())) and not re.search(r"\d\.\d", text)


def is_atomic(text: str) -> bool:
    return bool(re.fullmatch(_ATOMIC, text.strip().lower()))


@cache
def as_expression(text: str, base: str) -> str | None:
    """Returns a unit as a case would write it, or None. `base` settles what a.u. and A mean."""
    text = re.sub(r"\\mu\s?", "μ", unicodedata.normalize("NFKC", text[:100])).replace(r"\AA", "Å")
    text = re.sub(r"\$|\\(mathrm|text|rm)\b|^in\s", "", text).replace("**", "^")
    text = text.translate(str.maketrans("−–·⋅×", "--***", "")).strip()
    text = re.sub(r"(?i)(electron|bohr|wave)[ -](?=volt|radi|number)", r"\1", text)
    text = re.sub(r"\{([^\W\d]+)\}", r"\1", text)
    if is_atomic(text) or (text, base) == ("A", "length"):
        return _ATOMIC_UNITS[base] if text != "A" else "angstrom"
    text, is_molar = re.subn(_PER_MOLE, "", text, flags=re.IGNORECASE)
    # An earlier result has its case's own spelling, which may be any expression.
    found = _product(text) or (text if "(" in text else None)
    if found is None or powers_of(found) is None:
        return None
    if found in ("cm^(-1)", "1/cm"):
        return "inverse_cm"
    return f"{found}/{_AVOGADRO}" if is_molar else found


def _product(text: str) -> str | None:
    """Reads factors such as those of `meV nm-2`, `10^-3 eV` and `volts per metre`."""
    expression, place = "", 0
    while place < len(text):
        if not (match := _FACTOR.match(text, place)):
            return None
        if not (name := match["number"] or _name(match["word"])):
            return None
        place, is_below = match.end(), match["sign"] not in ("", "*", ".")
        if not re.fullmatch(r"[\w.]+", name) and (is_below or match["power"]):
            name = f"({name})"
        expression += "*/"[is_below] + name + (f"^({match['power']})" if match["power"] else "")
    return ("1" + expression).removeprefix("1*") if expression else None


def _name(word: str) -> str | None:
    symbols = {name: name for name in constants()} | SPELLINGS | _SYMBOLS
    if word in symbols:
        return symbols[word]
    # In another letter case, mev is still meV. But MEV could be MeV too.
    alike = [name for name in symbols if name.lower() == word.lower() and len(name) > 1]
    if len(alike) > 1:
        alike = [name for name in alike if name[0] == word[0] and not word.isupper()]
        return symbols[alike[0]] if len(alike) == 1 else None
    if alike:
        return symbols[alike[0]]
    for pattern, name in _WORDS.items():
        if match := re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{pattern})s?", word.lower()):
            return f"1e{_PREFIXES[match[1]]}*{name}" if match[1] else name
    return None


def measures(text: str, base: str) -> bool:
    """Returns whether the text is a unit of length, time or energy, as `base` says."""
    expression = as_expression(text, base)
    return expression is not None and powers_of(expression) == POWERS[base]


def size_of(text: str, base: str, units: Units | None, what: str, remedy: str) -> float:
    """Returns a stated unit of length or time in the case's; 1 if either is not stated."""
    if units is None or is_none(text):
        return 1.0
    if not measures(text, base):
        raise BadValueError(
            f"gives {what} in {quoted(text)}, which is not known as a unit of {base}. {remedy}"
        )
    return units.size_of(str(as_expression(text, base)))


def require_one_unit(texts: list[str], units: Units | None) -> None:
    """Refuses coordinates in several units, if the case has none to convert them to."""
    known = [] if units else [text for text in texts if measures(text, "length")]
    metres = Units("m", "s", "J")
    sizes = [metres.size_of(str(as_expression(text, "length"))) for text in known]
    if not all(math.isclose(size, sizes[0]) for size in sizes):
        raise BadValueError(
            f"has its coordinates in {' and '.join(known)}. Give the case a table [units], "
            "and they are converted."
        )


def is_energy(role: str) -> bool:
    return role.rpartition(".")[2] == "potential" or role.startswith("couplings")


def scale_of_values(text: str, units: Units | None, role: str) -> float:
    """Returns what a file's values are multiplied by, if they are the whole field `role`."""
    if units is None or not role or is_none(text):
        return 1.0
    key = role.rpartition(".")[2]
    define = "Name it in [define], as in V = { file = … }, and"
    if is_atomic(text) and not is_energy(role):
        # Beside a wave function, a.u. stands as often for arbitrary units.
        is_so = all(math.isclose(units.size_of(name), 1) for name in _ATOMIC_UNITS.values())
        if is_so or key in ("initial", "exact"):
            return 1.0
    elif (unit := as_expression(text, "energy")) is not None:
        size, is_voltage = units.size_of(unit), re.search(r"volt|\b[mkM]V\b", unit)
        if is_energy(role) and powers_of(unit) == FREQUENCY:
            raise BadValueError(
                f'is in {text}, which is a frequency. {define} write "V*h_planck*({unit})" if '
                "its energy is hν."
            )
        if is_energy(role) and powers_of(unit) != ENERGY:
            raise BadValueError(
                f"is in {text}, which is not an energy. {define} make an energy of it there."
            )
        if math.isclose(size, 1, rel_tol=1e-6) or (is_energy(role) and not is_voltage):
            return size
        if is_energy(role):
            raise BadValueError(
                f"is in {text}, so its energy depends on the charge. {define} write "
                f'"-V*({unit})" for an electron.'
            )
        raise BadValueError(
            f'is in {text}, which is not this case\'s unit. {define} write "V*({unit})".'
        )
    raise BadValueError(
        f"is in {quoted(text)}, which is not known as a unit for {key}. {define} multiply it by "
        "its unit there."
    )
