"""The options of a picture, validated."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi_tdse.errors import InputError, closest

Range = tuple[float, float]
Place = float | Range

OF_ONE_SNAPSHOT = ("density", "phase", "momentum", "cut", "isosurface")
OF_A_SCAN = ("curves", "map")
KINDS = (*OF_ONE_SNAPSHOT, "observables", "spectrum", "modes", *OF_A_SCAN)


@dataclass(frozen=True)
class Request:
    kind: str = "density"
    time: float | None = None
    snapshot: int | None = None
    at: Mapping[str, Place] = field(default_factory=dict)
    log: bool = False
    peak: float | None = None
    observables: Sequence[str] = ()
    movie: bool = False
    component: str | None = None
    vortices: bool = False
    level: float | None = None
    title: str | None = None
    cmap: Any = None  # a name or a matplotlib Colormap

    def __post_init__(self) -> None:
        require_known(self.kind, KINDS, "kind of picture")
        if self.time is not None and self.snapshot is not None:
            raise InputError("Give --time or --snapshot, not both.")
        if self.kind not in OF_ONE_SNAPSHOT:
            self._refuse_snapshot_options()
        if self.movie and self.names_a_snapshot:
            raise InputError(
                "A movie shows every snapshot. Leave out --time and --snapshot, or limit it "
                "with --at t=FROM:TO."
            )
        if self.observables and self.kind not in ("observables", *OF_A_SCAN):
            raise InputError("--observables goes with --kind observables.")
        if self.vortices and self.kind not in ("density", "phase"):
            raise InputError("--vortices goes with --kind density or --kind phase.")
        if self.level is not None and self.kind != "isosurface":
            raise InputError("--level goes with --kind isosurface.")
        if self.kind == "isosurface" and (self.log or self.peak is not None):
            raise InputError("An isosurface has no scale for --log or --peak. Give --level.")
        for flag, value in (("--peak", self.peak), ("--level", self.level)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{flag} must be a positive number, not {value}.")

    def _refuse_snapshot_options(self) -> None:
        if self.movie:
            raise InputError(
                f"--kind {self.kind} shows the whole run at once, so makes no movie. "
                "Name a .png file."
            )
        if self.names_a_snapshot or self.peak is not None or self.component is not None:
            raise InputError(
                f"--time, --snapshot, --peak and --component do not apply to --kind {self.kind}. "
                "Limit the times with --at t=FROM:TO."
            )

    @property
    def names_a_snapshot(self) -> bool:
        return self.time is not None or self.snapshot is not None

    def range_of(self, name: str) -> Range | None:
        """Returns the ascending range given for a quantity that cannot be held at one value."""
        place = self.at.get(name)
        if place is None:
            return None
        if not isinstance(place, tuple):
            remedy = " For one time, use --time." if name == "t" else ""
            raise InputError(f"{name} needs a range: --at {name}=FROM:TO.{remedy}")
        return min(place), max(place)


def normalise_places(at: Mapping[str, Any]) -> dict[str, Place]:
    return {name: _place(name, given) for name, given in at.items()}


def _place(name: str, given: Any) -> Place:
    is_range = isinstance(given, Iterable) and not isinstance(given, str)
    try:
        ends = [float(end) for end in (given if is_range else [given])]
    except (TypeError, ValueError):
        ends = [math.nan]
    if not all(map(math.isfinite, ends)):
        raise InputError(f"{name} in --at must be a finite number or a pair, not {given!r}.")
    if is_range and (len(ends) != 2 or ends[0] == ends[1]):
        raise InputError(f"The range of {name} in --at needs two different ends, not {given!r}.")
    return (ends[0], ends[1]) if is_range else ends[0]


def require_known(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        hint = f" Did you mean {close}?" if (close := closest(name, known)) else ""
        raise InputError(f"'{name}' is no {what}.{hint} Choose from: {', '.join(known)}.")


def parse_places(texts: Sequence[str]) -> dict[str, Place]:
    """Reads the arguments of --at, such as "x=1.25,y=-1:1"."""
    places: dict[str, Place] = {}
    for item in (item for text in texts for item in text.split(",")):
        name, _, value = (part.strip() for part in item.partition("="))
        try:
            low, colon, high = value.partition(":")
            place = (float(low), float(high)) if colon else float(low)
        except ValueError:
            raise InputError(
                f"Cannot read '{item}' in --at. Write x=1.5 for a value, or x=-1:2 for a range."
            ) from None
        if name in places:
            raise InputError(f"--at gives {name} twice. Keep one.")
        places[name] = place
    return places
