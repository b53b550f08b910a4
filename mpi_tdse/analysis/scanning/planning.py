"""What is settled before a scan starts: its size, and the ranks for each run."""

import socket
from math import ceil, log2, prod
from pathlib import Path

from mpi_tdse.case import Case, limits
from mpi_tdse.diagnostics import resources
from mpi_tdse.diagnostics.scaling import Projection
from mpi_tdse.errors import InputError
from mpi_tdse.parallel import process_grid
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.storage import disk

_POINTS_A_RANK = 2**14  # under which a search for stationary states gains nothing from more ranks


def runs_of(case: Case) -> int:
    return prod(len(each.values) for each in case.scan)


def require_size(case: Case, states: int | None) -> None:
    """Refuses a scan with too many records. `states` is None unless it is of stationary states."""
    records = states or ceil(case.time.steps / case.output.observe_every) + 1
    if records * runs_of(case) > limits.SCAN_RECORDS:
        raise InputError(
            f"scan: {runs_of(case):,} runs of {records:,} records are over the limit of "
            f"{limits.SCAN_RECORDS:,} records. Raise output.observe_every, or take fewer values."
        )


def require_disk(case: Case, states: int | None, runs: int, path: Path) -> None:
    """Refuses a scan whose pending runs and result cannot both fit. It goes by the first run."""
    each = (
        (states + 1) * resources.checkpoint_bytes(case) if states else resources.output_bytes(case)
    )
    needed, free = each * (runs + runs_of(case)), disk.free_bytes(path.parent)
    if free is not None and needed > free:
        raise InputError(
            f"The scan needs {disk.in_units(needed)} of disk, but {path.parent} has "
            f"{disk.in_units(free)} free. Make room, or lower output.snapshots."
        )


def ranks_for_each(case: Case, comm: Communicator, runs: int, *, ground: bool) -> int:
    """Returns the size of a group that finishes the runs soonest, by the cost model. Collective."""
    hosts = comm.allgather(socket.gethostname())
    room = comm.min(resources.node_memory() / hosts.count(hosts[comm.rank]))
    even = max(1, comm.size // max(runs, 1))
    sizes = {even, comm.size, *(2**n for n in range(comm.size.bit_length()))}
    model = None if ground else Projection.of(case, resources.possible_propagators(case)[0])

    def cost(size: int) -> tuple[float, float]:
        needed = resources.memory_per_rank(case, process_grid.choose(case, size))
        excess = max(
            0.0, needed - resources.PROGRAM_BYTES - max(room - resources.PROGRAM_BYTES, room / 8)
        )
        each = model.time(size) if model else max(1 / size, _POINTS_A_RANK / prod(case.shape))
        # The model is rough, so more ranks must gain something that it can tell.
        return excess, ceil(runs / (comm.size // size)) * each * (1 + 0.1 * log2(size))

    return min(sorted(sizes), key=cost)
