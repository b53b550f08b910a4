"""What a run reports when it ends."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Summary:
    """Counts and drifts are from t = 0, across any restarts; times are of this launch, on rank 0.

    The drifts are the sizes of the changes relative to the start. The energy's is relative to the
    kinetic energy where that is larger, since a total energy can be zero by chance.
    """

    finished: bool
    stopped_by: str | None  # "the wall time", or a signal's name
    path: Path | None
    ranks: int
    steps: int  # done so far
    t: float
    propagator: str
    reason: str | None  # why "auto" chose it
    iterations: int
    subdivided: int
    propagate_seconds: float  # factorisation and stepping
    seconds: dict[str, float]
    norm: float
    norm_drift: float
    energy: float
    energy_drift: float
    e2: float | None  # the errors against `exact`, if the case has it
    e_inf: float | None
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """In JSON's types, and without the errors if they are unknown."""
        entries = asdict(self)
        entries.update(path=self.path and str(self.path), warnings=list(self.warnings))
        if self.e2 is None:
            del entries["e2"], entries["e_inf"]
        return entries


def drift(first: complex, last: complex, floor: complex = 0.0) -> float:
    return abs(last - first) / (max(abs(first), abs(floor)) or 1.0)
