"""What the names of columns and dimensions mean: which is x, which the value, and in what unit."""

import re
from collections.abc import Collection, Iterator, Sequence

from mpi_tdse.errors import BadValueError, quoted
from mpi_tdse.storage.inputs import stated_units

_BRACKETS = r"[(\[{][^()\[\]{}]*[)\]}]"
_UNIT = r"[pnuµμmc]?m|Å|angstroms?|bohr|a0|au|a\.u\.|[afpnuµμm]?s|[uµμmk]?eV|hartree|Ha|J"
# What stands in brackets and is no unit: V(x, y), Re(psi), V(B=2).
_ARGUMENTS = r"(?i)([,; ]*(rho|theta|phi|psi|[xyzrtρθφψij\d]))+|re(al)?|im(ag(inary)?)?|.*=.*"
_AROUND = r"pos|position|coord|coordinate|grid|axis|val|values?"
_ALSO = {"t": "t|time", "r": "r|radius|distance"}
_COUNTERS = r"|unnamed: \d+|index|idx|id|row|no\.?|#|[ijk]|i[xyz]"


def words(name: str) -> list[str]:
    """Returns a name's words in lower case, without any in brackets. `posX` is two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(_BRACKETS, " ", name))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _rank(name: str, axis: str) -> int:
    """Returns how doubtful it is that a name means the axis.

    It is 0 for `x`, rises through `x_nm`, `pos_x` and `V_x`, and is 9 for no match.
    """
    pattern = rf"(?:{_AROUND})?(?:{_ALSO.get(axis, axis)})(?:{axis}|{_AROUND}|{_UNIT})?"
    parts = words(name)
    places = [n for n, word in enumerate(parts) if re.fullmatch(pattern, word)]
    if not places or not places[0]:
        return int(parts != [axis]) if places else 9
    return 2 if re.fullmatch(_AROUND, parts[0]) else 3


def find_axes(names: Sequence[str], axes: Sequence[str]) -> list[int]:
    """Returns the place of each axis among the names, or [] unless each has one of its own."""
    places = []
    for axis in axes:
        ranks = [_rank(name, axis) for name in names]
        if min(ranks, default=9) < 9 and ranks.count(min(ranks)) == 1:
            places.append(ranks.index(min(ranks)))
    return places if len(set(places)) == len(axes) else []


def require_in_place(names: Sequence[str], axes: Sequence[str], remedy: str) -> None:
    """Refuses names such as (z, x) for the axes (x, y), which can be matched in two ways."""
    for name, own in zip(names, axes, strict=False):
        if _rank(name, own) > 1 and any(_rank(name, axis) <= 1 for axis in axes):
            raise BadValueError(
                f"has the coordinates {', '.join(names)}, but the grid's are {', '.join(axes)}, "
                f"so their order is unclear. {remedy}"
            )


def is_counter(name: str) -> bool:
    """Returns whether it is what pandas and others call a column of line numbers."""
    return bool(re.fullmatch(_COUNTERS, name.lower()))


def complex_pair(names: Sequence[str]) -> list[int]:
    """Returns the places of a real and an imaginary part, or []."""
    pair = [
        [n for n, name in enumerate(names) if any(re.fullmatch(part, w) for w in words(name))]
        for part in ("(?:psi)?re(?:al)?(?:psi)?", "(?:psi)?im(?:ag|aginary)?(?:psi)?")
    ]
    return [*pair[0], *pair[1]] if len(pair[0]) == len(pair[1]) == 1 else []


def unit_of(name: str, base: str) -> str:
    """Returns the unit in `x (nm)`, `V [meV]`, `x/nm`, `x in nm` or `x_nm`, or "".

    What stands in brackets or after a slash is taken for a unit, known or not. Any other ending
    is one only if it measures `base`, as V_left and V_A have none.
    """
    name = re.sub(r"(?<![\^_])[{<]([^{}<>]+)[}>]$", r"(\1)", name)
    inner = re.findall(r"[(\[]((?:[^()\[\]]|\([^()]*\))+)[)\]]", name)
    if stated := [t.strip() for t in inner if _is_unit(t, base) or not re.fullmatch(_ARGUMENTS, t)]:
        return str(next((text for text in stated if _is_unit(text, base)), stated[-1]))
    name = re.sub(rf"(?<!\^){_BRACKETS}", "", name).strip()
    for mark in re.finditer(r"[_ ]in[_ ]|\s*/\s*|[-_ .:]", name):
        ending = name[mark.end() :]
        if _is_unit(ending, base, bare=mark[0] in "-_ .:") or ("/" in mark[0] and name[0] != "d"):
            return ending
    return name[1:] if len(name) > 2 and name[0] in "xyzrtVUE" and _is_unit(name[1:], base) else ""


def _is_unit(text: str, base: str, bare: bool = False) -> bool:
    """`bare` text has nothing around it that marks a unit, so that a letter may be a mere label."""
    if bare and len(text) == 1 and text not in "msJKAÅÅ":
        return False
    return stated_units.measures(text, base) or (base == "energy" and text.lower().endswith("hz"))


def mentioned(lines: Collection[str], base: str) -> list[str]:
    """Returns the units of `base` that comments name, as in "in Hartree" or "units: Bohr"."""
    after = r"(?i)(?:\bin\s|\bunits?(?:\sof\s|\s?[:=]|\s)|[(\[_]|(?<=\b[xyzr])/|(?<=[a-zå]),)\s*"
    word = r"(?=(atomic units|[^\W\d][^\s,;|()\[\]\"']*))"
    found = [text for line in lines for text in re.findall(after + word, line)]
    found = [text if stated_units.is_atomic(text) else text.rstrip(".:") for text in found]
    letters = [letter for line in lines for letter in re.findall(r"\s[(\[](\w)[)\]]", line)]
    found = [text for text in found if len(text) > 1 or not text.isascii()] + letters
    return [text for text in dict.fromkeys(found) if stated_units.measures(text, base)]


def column_names(
    headings: Sequence[str], width: int, axes: Sequence[str], must_fit: bool
) -> list[str]:
    """Returns the columns' names, from the lines above a table; [] if they have none.

    Titles, comments and a row of units may stand before and after the line that names them. Of
    the lines that name the axes, the one with the fewest words is taken. With `must_fit`, a line
    that has the axes out of order and cannot be split into names is refused.
    """
    lines = [re.sub(r"^[\s#%!/]*[#%!/]", "", line).strip("\r\n") for line in headings]
    numbered = [
        re.match(r"(?i)\s*(?:col\w*\.?\s*)?\[?(\d+)\]?\s*[:=.)-]?\s+(\S.*)", s) for s in lines
    ]
    one_a_line = {int(match[1]): match[2].strip() for match in numbered if match}
    splits = [[name for _, name in sorted(one_a_line.items())]]
    splits += [names for line in lines for names in _splits(line)]
    fitting = [names for names in splits if len(names) == width]
    named = [names for names in fitting if find_axes(names, axes) and "=" not in "".join(names)]
    if named:
        best = min(reversed(named), key=lambda names: len(words(" ".join(names))))
        return _with_units(best, fitting)
    mentions = [[w[0] for w in words(s) if any(_rank(w, a) < 9 for a in axes)] for s in lines]
    for line, found in zip(lines, mentions, strict=True):
        if must_fit and sorted(order := list(dict.fromkeys(found))) == list(axes) != order:
            raise BadValueError(
                f"is headed {quoted(line.strip())}, which has {order[0]} first, but does not give "
                f'one name to each of its {width} columns. Add columns = ["y", "x", "V"], or '
                "whatever their order is."
            )
    rows = [names for names in fitting if not is_units(names)]
    if not rows and fitting and width == len(axes) + 1:
        rows = [[*axes, "value"]]
    return _with_units(rows[-1], fitting) if rows else []


def _splits(line: str) -> Iterator[list[str]]:
    """Yields the ways in which a line could be a list of names."""
    line = re.sub(_BRACKETS, lambda match: re.sub(r"[\s,;|]", "", match[0]), line)
    for text in dict.fromkeys([line, re.sub(r"^[^:=,;\t]*[:=]\s", "", line, count=1)]):
        for separator in (",", ";", "\t", r"\|", r'"\s+"', r"\s\s+"):
            if re.search(separator, text.strip(" ")):
                names = [name.strip(" \t\"'") for name in re.split(separator, text.strip(" "))]
                while names and not names[-1]:
                    names.pop()
                # Empty cells on the left are a margin, or stand above a column of line numbers.
                blank = next((n for n, name in enumerate(names) if name), 0)
                yield from (names[skip:] for skip in range(min(blank, 9) + 1))
                break
        if not re.search("[,;]", text):
            yield from _split_at_spaces(text)


def _split_at_spaces(text: str) -> Iterator[list[str]]:
    joined: list[str] = []
    for word in re.sub(r"\s+(?=[(\[])", "", re.sub(r"\s+(in|/)\s+", "/", text)).split():
        if joined and _is_any_unit(word) and not _is_any_unit(joined[-1]):
            joined[-1] += f"_{word}"
        else:
            joined.append(word)
    for candidate in (joined, text.split()):
        yield [name.strip("\"'") for name in candidate]


def _is_any_unit(text: str) -> bool:
    return text != "A" and any(_is_unit(text, base, bare=True) for base in stated_units.POWERS)


def is_units(names: Sequence[str]) -> bool:
    """Returns whether a line of a heading is a row of units."""
    found = [_is_any_unit(name) or re.fullmatch(_BRACKETS, name) for name in names]
    return sum(map(bool, found)) * 2 >= len(names)


def _with_units(names: list[str], rows: list[list[str]]) -> list[str]:
    rows = [row for row in rows if row != names and is_units(row)]
    units = max(rows, key=lambda row: sum(map(_is_any_unit, row)), default=[""] * len(names))
    pairs = zip(names, (re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for unit in units), strict=True)
    return [f"{name} ({unit})" if name and unit else name for name, unit in pairs]
