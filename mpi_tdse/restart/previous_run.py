"""What an earlier launch left, and the latest undamaged state to resume from."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case import Case
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.filtering import is_region
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.restart.identity import Identity, differences, field_change
from mpi_tdse.storage.checkpoints import DAMAGE, SavedState, checkpoint_paths, read_checkpoint
from mpi_tdse.storage.reader import Result, open_result

_START_ANEW = "another file, or start anew with --overwrite in place of --resume."


class PreviousRun:
    """What a result file and its checkpoints hold, and how the new `case` relates to it."""

    def __init__(self, result: Result, case: Case) -> None:
        if result.kind != "run":
            raise InputError("It holds ground states, not a run.")
        self.path, self.case = result.path, parse_case(result.case_text)
        self.identity = Identity.from_json(result.problem)
        self.is_extended = self.case.time.steps < case.time.steps
        self.is_finished = result.complete and not self.is_extended
        self.propagator: str = result.attributes["propagator"]
        self.snapshots = result.saved_states
        paths = filter(Path.exists, checkpoint_paths(self.path))
        self._checkpoints = {path: read_checkpoint(path, self.identity.run) for path in paths}
        table = result.observables
        self.observations = len(table["t"])
        self.observed_step: int = round((table["t"][-1] - case.time.start) / self.case.time.step)
        self._fluxes = {n: column for n, column in table.items() if n == "t" or n.endswith("_flux")}
        self.first = {name: column[0].item() for name, column in table.items()}
        self.last = {name: column[-1].item() for name, column in table.items()}

    @classmethod
    def read(cls, path: Path, comm: Communicator, case: Case) -> "PreviousRun":
        """Refuses a file whose settings or formulas differ from the case's. Collective."""
        previous = None
        with comm.collective_errors():
            if comm.rank == 0:
                previous = _read(path, case)
                _refuse(path, list(differences(previous.case, case)))
        return cast(PreviousRun, comm.broadcast(previous))

    def fluxes_before(self, step: int) -> dict[str, Values]:
        """Returns the detectors' records, with their times, from which their integrals go on."""
        time = self.case.time
        is_earlier = (self._fluxes["t"] - time.start) / time.step < step - 0.5
        return {name: column[is_earlier] for name, column in self._fluxes.items()}

    def notes(self, case: Case) -> list[str]:
        """Returns what the user should know about the records to come."""
        regions = [name for name, weight in case.observables.items() if is_region(case, weight)]
        return [
            f"note: observables.{name} was summed over grid points so far. From here on its edges "
            "are integrated at a high order, so the series has a small step."
            for name in ([] if self.identity.projects_regions else regions)
        ]

    def latest_state(
        self, problem: Problem, steps: range, warn: Callable[[str], None]
    ) -> tuple[SavedState, Complexes] | None:
        """Returns the latest state within `steps` whose checksum is right. Collective.

        It refuses a problem whose fields have other values than the file's.
        """
        changed = self.identity.changed_fields(self.case, problem)
        _refuse(self.path, [field_change(key, self.case, problem.case) for key in changed])
        for path in (path for path, saved in self._checkpoints.items() if saved is None):
            warn(f"{path.name} is damaged, or belongs to another run, and is ignored.")
        whole = self.snapshots if set(self.case.strides) == {1} else []
        stored = filter(None, (*whole, *self._checkpoints.values()))
        candidates = [saved for saved in stored if saved.progress.step in steps]
        for saved in sorted(candidates, key=lambda saved: -saved.progress.step):
            psi = saved.load(problem.grid.decomposition, len(problem.case.components))
            if psi is not None:
                return saved, problem.grid.scaled(psi.reshape(problem.grid.state_shape))
            what = "" if saved.index is None else f"snapshot {saved.index} of "
            warn(f"{what}{saved.path.name} is damaged (its checksum is wrong), and is ignored.")
        return None


def _read(path: Path, case: Case) -> PreviousRun:
    try:
        with open_result(path) as result:
            return PreviousRun(result, case)
    except (InputError, *DAMAGE) as error:
        reason = str(error).split(". Name a result")[0].rstrip(".")
        raise InputError(f"Cannot resume {path.name}. {reason}. Name {_START_ANEW}") from error


def _refuse(path: Path, changes: Sequence[str]) -> None:
    if changes:
        lines = "\n  ".join([f"Cannot resume {path.name}: the problem has changed.", *changes])
        raise InputError(f"{lines}\nUndo that, name {_START_ANEW}")
