"""Computes the states behind a case's ground fields, once each, and keeps them in files.

Any rank can then read any part of them, as it does of any other file.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from mpi_tdse.case import Case
from mpi_tdse.case.fields import DataField, GroundField
from mpi_tdse.case.stationary import ground_case
from mpi_tdse.errors import InputError, TdseError
from mpi_tdse.grid.sampling import all_fields, find_field
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.process_grid import communicator_for
from mpi_tdse.simulation.stationary import find_states
from mpi_tdse.storage import disk
from mpi_tdse.storage.reader import open_result


class Need(NamedTuple):
    """The lowest `states` of a case, and the fields that take their values from them."""

    case: Case
    states: int
    label: str  # of the first of them, for messages
    fields: list[GroundField]


def needs_of(case: Case, unused: Collection[str] = ()) -> dict[str, Need]:
    """Returns what the case's ground fields need, by a name that equal needs share.

    Fields whose keys end in one of `unused` are left out.
    """
    found: dict[str, Need] = {}
    names = {id(value): f"define.{name}" for name, value in case.define.items()}
    used = {
        id(data): (key, data)
        for key, field in all_fields(case).items()
        for data in field.data
        if isinstance(data, GroundField) and key.rpartition(".")[2] not in unused
    }
    for key, data in used.values():
        label = names.get(id(data)) or find_field(case, key)[0]
        with _blaming(label):
            own = ground_case(case, data)
        need = found.get(text := own.to_toml(), Need(own, 0, label, []))
        states = max(need.states, data.states or (data.reading.index or 0) + 1)
        found[text] = need._replace(states=states, fields=[*need.fields, data])
    return {sha256(f"{n.states}{t}".encode()).hexdigest()[:12]: n for t, n in found.items()}


class GroundFields:
    """The states in the files `stem`.ground-….h5, or else in a temporary folder. Collective.

    `warn` gets the warnings about a state, whether it is computed now or was before.
    """

    def __init__(
        self,
        comm: Communicator,
        stem: Path | None = None,
        warn: Callable[[str], object] = lambda _: None,
    ) -> None:
        self._comm, self._stem, self._warn = comm, stem, warn
        self._stack = ExitStack()
        self._heard: set[Path] = set()

    def __enter__(self) -> "GroundFields":
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def discard_earlier(self) -> None:
        """Removes the files of an earlier run, whose inputs may have been others."""
        if self._comm.rank == 0 and self._stem is not None:
            start = f"{self._stem.name}.ground-"
            disk.discard(*(p for p in self._stem.parent.iterdir() if p.name.startswith(start)))

    def bound(self, case: Case, unused: Collection[str] = (), chain: tuple[Need, ...] = ()) -> Case:
        """Returns the case with a file behind each ground field. `chain` led to this case."""
        bindings = {}
        for name, need in needs_of(case, unused).items():
            path = self.computed(name, need, chain)
            for field in need.fields:
                keys = {} if need.case.axes == case.axes else {"interpolate": True}
                bindings[id(field)] = replace(field, path=path).with_keys(**keys)

        def bind(data: DataField) -> DataField:
            return bindings.get(id(data), data)

        return (bindings and case._with_data(bind)) or case

    def computed(self, name: str, need: Need, chain: tuple[Need, ...] = ()) -> Path:
        """Returns the file of these states, and computes them unless it exists."""
        if need.case in (each.case for each in chain):
            circle = " needs ".join(each.label for each in (*chain, need))
            raise InputError(
                f"{need.label}: it is defined by itself, as {circle}. In its ground = {{ … }}, "
                'replace what uses it, as in "equation.potential" = "x^2/2".'
            )
        comm, path = self._comm, self._path(name)
        if not comm.broadcast(path.is_file()):
            case = self.bound(need.case, chain=(*chain, need))
            # Two groups of a scan may need it at once, so each writes a file of its own first.
            draft = disk.beside(path, comm.broadcast(os.urandom(4).hex()))
            with _blaming(need.label):
                find_states(
                    case, need.states, communicator_for(case, comm.mpi, "auto"), None, draft
                )
            with comm.collective_errors(), disk.writing(path):
                if comm.rank == 0:
                    draft.replace(path)
        if path not in self._heard:
            self._heard.add(path)
            for warning in comm.broadcast(_warnings_in(path) if comm.rank == 0 else []):
                self._warn(f"{need.label}: {warning}")
        return path

    def _path(self, name: str) -> Path:
        self._stem = self._stem or self._stack.enter_context(shared_folder(self._comm)) / "states"
        return disk.beside(self._stem, f"ground-{name}.h5")


@contextmanager
def shared_folder(comm: Communicator) -> Iterator[Path]:
    """Yields a temporary folder that all ranks can see. Only entering is collective."""
    # Of the places that a user can write to, only the working directory is likely to be shared.
    parent, own = Path.cwd() if len(set(comm.nodes)) > 1 else Path(tempfile.gettempdir()), ""
    with comm.collective_errors(), disk.writing(parent):
        if comm.rank == 0:
            own = tempfile.mkdtemp(prefix=".mpi_tdse-", dir=parent)
    try:
        yield Path(comm.broadcast(own))
    finally:
        if own:
            shutil.rmtree(own, ignore_errors=True)


def _warnings_in(path: Path) -> list[str]:
    with open_result(path) as result:
        return str(result.attributes.get("warnings", "")).splitlines()


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except TdseError as error:
        raise type(error)(f"{label}: for its ground state, {error}") from None
