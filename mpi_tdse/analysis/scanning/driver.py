"""A scan: groups of ranks take runs as they fall free, and rank 0 joins the results."""

import hashlib
import os
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from time import monotonic, sleep
from typing import Any

from mpi_tdse.analysis.ground import unused_by_ground
from mpi_tdse.analysis.scanning import planning
from mpi_tdse.analysis.scanning.runs import Search, evolved, stationary
from mpi_tdse.analysis.scanning.summary import ScanSummary
from mpi_tdse.case import Case
from mpi_tdse.case.durations import parse_duration
from mpi_tdse.case.fields import FileField, GroundField
from mpi_tdse.errors import InputError, StorageError, TdseError
from mpi_tdse.grid.sampling import all_fields, has_field
from mpi_tdse.parallel.agreement import require_same_case
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.signals import Requests, catch_signals
from mpi_tdse.simulation.ground_fields import GroundFields, needs_of, shared_folder
from mpi_tdse.simulation.progress import progress_bar
from mpi_tdse.storage import disk
from mpi_tdse.storage.naming import claim
from mpi_tdse.storage.reader import opened_as
from mpi_tdse.storage.scan_journal import Journal, Record
from mpi_tdse.storage.scans import ScanResult, case_at, write_scan

_LOOK_EVERY = 0.25  # seconds between rank 0's counts of the finished runs


def scan(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    ground: bool = False,
    ranks_per_run: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | str | None = None,
    states: int = 1,
    excitations: int = 0,
    from_initial: bool = False,
    comm: Any = None,
    notify: Callable[[str], object] | None = None,
    progress: bool | Callable[[int], object] = False,
) -> ScanSummary:
    """Runs a case at every point of its [scan], and writes one result. Collective.

    With `ground`, each run finds stationary states, as `ground` does with the last three options.
    The ranks form groups of `ranks_per_run`, by default from the cost model. `resume` keeps the
    runs that have finished. `progress` shows a bar, or is called with the number that have ended.
    A run that fails is reported in the summary. If all fail, their error is raised.
    """
    deadline = inf if wall_time is None else monotonic() + parse_duration(wall_time)
    search, comm = Search(states, excitations, from_initial) if ground else None, Communicator(comm)
    _check_arguments(case, comm, ranks_per_run, Search(states, excitations, from_initial), ground)
    if resume and (overwrite or output is None):
        raise InputError("--resume continues a named file, so name it with -o. Omit --overwrite.")
    with ExitStack() as stack:
        requests = stack.enter_context(catch_signals())
        given = Path(output or stack.enter_context(shared_folder(comm)) / "scan.h5")
        claimed = stack.enter_context(claim(given, comm, may_exist=overwrite or resume))
        job = _Scan(case, comm, search, claimed.path)
        pending = job.pending(resumes=resume and claimed.exists)
        size = ranks_per_run or planning.ranks_for_each(case, comm, len(pending), ground=ground)
        tell = notify if notify and comm.rank == 0 else lambda _: None
        groups, total = min(comm.size // size, len(pending)), planning.runs_of(case)
        tell(f"{case.name}: {len(pending)} of {total} runs to do, {groups} at a time.")
        show = progress if callable(progress) else lambda _: None
        if progress is True and comm.rank == 0:
            bar = stack.enter_context(progress_bar(total, total - len(pending), noun="run"))

            def show(ended: int) -> None:
                bar.update(ended - bar.n)

        watch = _Watch(job, pending, requests, deadline, show)
        runs = job.gather(job.work(pending, size, watch))
        stopped_by = next(filter(None, comm.allgather(watch.reason)), None)
    summary = ScanSummary(case, runs, given if output else None, None, comm.size, size)
    if summary.failed == len(runs):
        raise InputError(f"Every run of the scan failed, {summary.errors[0]}")
    for warning in summary.warnings:
        tell(f"warning: {warning}")
    for error in summary.errors:
        tell(f"error: the run failed {error}")
    return summary if summary.finished else replace(summary, stopped_by=stopped_by)


def _check_arguments(
    case: Case, comm: Communicator, ranks_per_run: int | None, search: Search, ground: bool
) -> None:
    if not isinstance(case, Case):
        raise InputError(f"A scan needs a Case, not {case!r}. Use load_case(…) or Case(…).")
    require_same_case(case, comm)
    if not case.scan:
        raise InputError('scan: missing. Add a table [scan], with "define.k" = [0.5, 1, 2].')
    if ranks_per_run is not None and not 1 <= ranks_per_run <= comm.size:
        raise InputError(f"--ranks-per-run must be from 1 to the {comm.size} ranks that there are.")
    if not ground and search != Search(1, 0, False):
        raise InputError("--states, --excitations and --from-initial go with --ground.")
    if not ground and not (case.has_time and has_field(case, "initial")):
        raise InputError(
            "A scan of runs needs [time] and an initial state. For stationary states, add --ground."
        )
    planning.require_size(case, search.states if ground else None)


class _Scan:
    """A scan with its claimed file. All methods are collective."""

    def __init__(self, case: Case, comm: Communicator, search: Search | None, path: Path) -> None:
        self.case, self.comm, self._search, self._path = case, comm, search, path
        self.journal, self._stored = Journal(path), list[dict[str, Any]]()
        self._attributes = {"of": "ground" if search else "run", "identity": ""}
        self._fault: StorageError | None = None

    def pending(self, *, resumes: bool) -> list[int]:
        """Makes or checks the file, and returns the runs that are still to do."""
        pending: list[int] = []
        with self.comm.collective_errors():
            if self.comm.rank == 0:
                self._attributes["identity"] = self._identity()
                pending = self._left_over() if resumes else list(range(planning.runs_of(self.case)))
                states = self._search.states if self._search else None
                if not self._stored:
                    planning.require_disk(self.case, states, len(pending), self._path)
                    self.journal.open(anew=not resumes)
                if not resumes:
                    write_scan(self._path, self.case, self._attributes, lambda _: None)
        pending = self.comm.broadcast(pending)
        if pending and not self.comm.min(self.journal.is_visible()):
            raise InputError(f"Not all ranks can see {self._path}. Use a shared file system.")
        return pending

    def _identity(self) -> str:
        """Returns a hash of all that the runs depend on, with the contents of the case's files."""
        text = self.case.replace({"name": "case"}).to_toml()
        digest = hashlib.sha256(f"{self._search}{text}".encode())
        data = (each for field in all_fields(self.case).values() for each in field.data)
        files = (
            d.path for d in data if isinstance(d, FileField) and not isinstance(d, GroundField)
        )
        for path in sorted(set(filter(Path.is_file, files))):
            with suppress(OSError), path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def _left_over(self) -> list[int]:
        def earlier(path: Path, file: Any) -> ScanResult:
            if file.attrs.get("identity") != self._attributes["identity"]:
                raise InputError(
                    f"Cannot resume {path.name}: it is no scan of this case, with these files and "
                    "options. The file keeps its own case. Undo the change, name another file, or "
                    "start anew with --overwrite in place of --resume."
                )
            return ScanResult(path, file)

        with opened_as(earlier, self._path) as result:
            if all(run["finished"] for run in result.runs):
                self._stored = result.runs
                return []
        records = enumerate(map(self.journal.read, range(len(result.runs))))
        pending = [n for n, record in records if not (record and record.summary["finished"])]
        disk.discard(*map(self.journal.path, pending))
        return pending

    def work(self, pending: list[int], size: int, watch: "_Watch") -> Iterator[bool]:
        """Does the runs on groups of that size. It yields after each of this group's."""
        comm, groups = self.comm, min(self.comm.size // size, len(pending))
        group = comm.split([min(rank // size, groups) for rank in range(comm.size)])
        self._share_grounds(pending, group, comm.rank // size, groups)
        tickets = self.journal.claim_in_turn(len(pending))
        try:
            while comm.rank < groups * size and not watch.must_stop(group):
                with group.collective_errors():
                    ticket = next(tickets, None) if group.rank == 0 else None
                if (ticket := group.broadcast(ticket)) is None:
                    break
                record = self._run(pending[ticket], group, watch)
                with group.collective_errors():
                    if record and group.rank == 0:
                        self.journal.write(pending[ticket], record)
                yield True
        except StorageError as error:  # the others must not be left waiting
            self._fault = error
        watch.wait_for_all()

    def _grounds(self, comm: Communicator, warnings: list[str]) -> GroundFields:
        return GroundFields(comm, self.journal.folder / "shared", warnings.append)

    def _share_grounds(
        self, pending: list[int], group: Communicator, own: int, groups: int
    ) -> None:
        """Computes the ground fields that several runs need: one on all ranks, or one a group."""
        if "ground" not in self.case.to_toml():
            return
        comm, found = self.comm, list[tuple[str, int]]()
        for index in pending[comm.rank :: comm.size]:
            with suppress(TdseError):  # the run itself will report it
                found += [(name, index) for name in self._needs(index)]
        found = sorted(pair for part in comm.allgather(found) for pair in part)
        counts = Counter(name for name, _ in found)
        shared = [(name, index) for name, index in dict(found).items() if counts[name] > 1]
        if len(shared) == 1:
            size = planning.ranks_for_each(self.case, comm, 1, ground=True)
            own, groups = comm.rank // size, 1
            group = comm.split([rank < size for rank in range(comm.size)])
        for name, index in shared[own::groups] if own < groups else ():
            with suppress(TdseError):
                self._grounds(group, []).computed(name, self._needs(index)[name])
        comm.barrier()

    def _needs(self, index: int) -> dict[str, Any]:
        case, search = case_at(self.case, index), self._search
        return needs_of(case, unused_by_ground(case, search.from_initial) if search else ())

    def _run(self, index: int, group: Communicator, watch: "_Watch") -> Record | None:
        warnings: list[str] = []
        try:
            with group.collective_errors():
                case = case_at(self.case, index)
            grounds = self._grounds(group, warnings)
            if self._search:
                record: Record | None = stationary(case, group, grounds, self._search)
            else:
                record = evolved(case, group, grounds, lambda: watch.must_stop(group))
        except Exception as error:
            # Only the package's own errors are raised on all ranks of a group.
            if group.size > 1 and not isinstance(error, TdseError):
                raise
            text = str(error) if isinstance(error, TdseError) else f"unexpected {error!r}"
            return Record({"finished": False, "error": text})
        if record:
            record.summary["warnings"] = warnings + record.summary["warnings"]
        return record

    def gather(self, work: Iterator[bool]) -> list[dict[str, Any]]:
        """Does the work, writes the result, and returns the summaries.

        Rank 0 copies finished runs into the result between its own, so that no rank waits for that
        at the end. The journal stays if runs are left.
        """

        def read(index: int) -> Record | None:
            while not self.journal.path(index).exists() and next(work, False):
                pass
            return self.journal.read(index)

        runs = self._stored
        try:
            if self.comm.rank == 0 and not runs:
                runs = write_scan(self._path, self.case, self._attributes, read)
        except StorageError as error:
            self._fault = self._fault or error
        for _ in work:
            pass
        with self.comm.collective_errors():
            if self._fault:
                raise self._fault
            if self.comm.rank == 0 and all(run["finished"] for run in runs):
                self.journal.remove()
        return self.comm.broadcast(runs)


class _Watch:
    """Watches for a reason to stop, and on rank 0 counts the runs that have ended."""

    def __init__(
        self,
        job: _Scan,
        pending: list[int],
        requests: Requests,
        deadline: float,
        show: Callable[[int], object],
    ) -> None:
        self._job, self._pending, self._show = job, pending, show
        self._requests, self._deadline = requests, deadline
        self._claimed, self._under_way, self._looked = 0, list[int](), -inf
        self.reason: str | None = None

    def must_stop(self, group: Communicator) -> bool:
        """Returns whether the group is to stop. It is collective in the group."""
        self._look()
        if self._requests.stop or monotonic() >= self._deadline:
            self.reason = signal.Signals(n).name if (n := self._requests.stop) else "the wall time"
        return group.max(self.reason is not None)

    def wait_for_all(self) -> None:
        """Waits asleep, since the last runs may take hours, and may need this core."""
        if (comm := self._job.comm).size > 1:
            waiting = comm.mpi.Ibarrier()
            while not waiting.Test():
                self._look()
                sleep(0.002)
        self._looked = -inf
        self._look()

    def _look(self) -> None:
        if self._job.comm.rank or monotonic() < self._looked + _LOOK_EVERY:
            return
        journal, before, self._looked = self._job.journal, self._claimed, monotonic()
        self._claimed = journal.first_unclaimed(before, len(self._pending))
        started = self._under_way + self._pending[before : self._claimed]
        self._under_way = [index for index in started if not journal.path(index).exists()]
        left = len(self._pending) - self._claimed + len(self._under_way)
        self._show(planning.runs_of(self._job.case) - left)
