"""What the names of columns and dimensions mean: which is x, which the value, and in what unit."""

import re
from collections.abc import Iterator, Sequence

from mpi_tdse.errors import BadValueError, quoted

_BRACKETS = r"[(\[{][^()\[\]{}]*[)\]}]"
_UNIT = r"[pnuµμmc]?m|Å|angstroms?|bohr|a0|au|a\.u\.|[afpnuµμm]?s|[uµμmk]?eV|hartree|Ha|J"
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


def unit_of(name: str) -> str:
    """Returns the unit in `x (nm)`, `V [meV]`, `x_nm`, `x/nm` or `x in nm`."""
    match = re.search(rf"[(\[]([^()\[\]]+)[)\]]$|[_/ ]({_UNIT})$", name)
    return (match[1] or match[2]).strip() if match else ""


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
    rows = [names for names in fitting if not _is_units(names)]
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
    joined = re.sub(
        rf"\s+(?:(?:in|/)\s*)?({_UNIT})(?!\S)", r"_\1", re.sub(r"\s+(?=[(\[])", "", text)
    )
    for candidate in (joined, text):
        yield [name.strip("\"'") for name in candidate.split()]


def _is_units(names: Sequence[str]) -> bool:
    return sum(bool(re.fullmatch(_UNIT, name.strip("()[]"))) for name in names) * 2 >= len(names)


def _with_units(names: list[str], rows: list[list[str]]) -> list[str]:
    units = next(filter(_is_units, rows), [""] * len(names))
    pairs = zip(names, (unit.strip("()[]") for unit in units), strict=True)
    return [f"{name} ({unit})" if name and unit else name for name, unit in pairs]
