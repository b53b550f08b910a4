"""The memory and disk that a case needs, and refusals before any of it is taken."""

import os
import resource
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import inf, prod
from pathlib import Path

from mpi_tdse import registry
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.operators.terms import arrays_needed
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.process_grid import largest_block
from mpi_tdse.propagators import controllers
from mpi_tdse.propagators.base import Memory, propagator_class
from mpi_tdse.propagators.planning import is_adaptive, variants
from mpi_tdse.restart.recorder import Schedule
from mpi_tdse.storage import disk
from mpi_tdse.storage.disk import in_units
from mpi_tdse.storage.layout import Layout

PROGRAM_BYTES = 160 * 10**6  # Python with NumPy, Numba, MPI and HDF5
_SHARED_ARRAYS = 6  # ψ, the initial state, the potential, a padded copy and temporaries


def possible_propagators(case: Case) -> list[str]:
    names = registry.PROPAGATORS if case.method.propagator == "auto" else [case.method.propagator]
    return [name for name in names if not case.traits.objection_to(name)]


def _memory(name: str, case: Case) -> Memory:
    kind = propagator_class(name)
    if not is_adaptive(kind, case):
        return kind.memory(case)
    arrays, fixed_bytes = max(map(kind.memory, variants(kind, case)))
    return Memory(arrays + controllers.ARRAYS, fixed_bytes)


def _grid_bytes(case: Case, grid: tuple[int, int], method: Memory | None = None) -> int:
    """Returns the busiest rank's bytes, for `method` or the case's most demanding propagator."""
    block = largest_block(case.shape, grid)
    points, pencils = prod(block), 0
    if grid[1] > 1:  # a second work array with its transpose, and the thick halos of three more
        pencils = 3 * prod(n + 2 * case.method.stencil_radius for n in block) - points
    usable = possible_propagators(case)
    needs = [method] if method else [_memory(name, case) for name in usable]
    overlaps = sum(getattr(field, "states", None) or 1 for field in case.overlaps.values())
    own = _SHARED_ARRAYS + arrays_needed(case) + overlaps
    most = max(points * int(16 * (own + need.arrays)) + need.fixed_bytes for need in needs)
    return (most + 16 * pencils) * case.traits.components


def memory_per_rank(case: Case, grid: tuple[int, int]) -> int:
    return PROGRAM_BYTES + _grid_bytes(case, grid)


@cache
def node_memory() -> float:
    """Returns this machine's memory, or less if a container or a batch job limits it."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    groups = []
    with suppress(OSError):
        groups = Path("/proc/self/cgroup").read_text().splitlines()
    for line in groups:
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller == "memory" else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):
                limits.append(int(Path(f"/sys/fs/cgroup/{controller}{folder}", name).read_text()))
    return min(limits)


def memory_shortage(case: Case, comm: Communicator, method: Memory | None = None) -> str | None:
    """Returns why the case cannot fit on these ranks, if so. Collective."""
    hosts = comm.allgather(socket.gethostname())
    neighbours = hosts.count(hosts[comm.rank])
    own = PROGRAM_BYTES + _grid_bytes(case, comm.process_grid, method)
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    reason, node, needed = None, node_memory(), own * neighbours
    if needed > node:
        reason = f"{in_units(needed)} of memory on this node, which allows {in_units(node)}"
    elif own > (inf if limit == resource.RLIM_INFINITY else limit):
        reason = f"{in_units(own)} of memory a rank, and `ulimit -v` allows {in_units(limit)}"
    reason = next(filter(None, comm.allgather(reason)), None)
    return reason and f"{' × '.join(map(str, case.shape))} points need {reason}"


def require_memory(case: Case, comm: Communicator, method: Memory | None = None) -> None:
    if shortage := memory_shortage(case, comm, method):
        raise InputError(
            f"grid: {shortage}. Use fewer points, or more nodes: `check --ranks N` tells what "
            "each of N ranks needs."
        )


def output_bytes(case: Case) -> int:
    """Returns the result file's size without compression."""
    schedule = Schedule(case)
    count = (8 + 4 * len(case.axes) + len(case.observables)) * (1 + len(case.components))
    columns = dict.fromkeys(map(str, range(count)), "f8")
    return Layout(case, "run", schedule.snapshots, schedule.observations, columns).file_bytes


def checkpoint_bytes(case: Case) -> int:
    return 16 * prod(case.shape) * case.traits.components


def require_disk(case: Case, comm: Communicator, path: Path, warn: Callable[[str], None]) -> None:
    """Refuses a result that cannot fit on the disk, and warns if the checkpoints may not.

    Collective.
    """
    free = comm.broadcast(disk.free_bytes(path.parent) if comm.rank == 0 else None)
    if free is None:
        return
    result, checkpoints = output_bytes(case), 3 * checkpoint_bytes(case)
    least = output_bytes(case.replace({"output.snapshots": 1})) if case.output.compress else result
    room = f"{path.parent} has {in_units(free)} free"
    remedy = "Make room, or lower the size with output.snapshots, stride or observe_every."
    if least > free:
        raise InputError(f"The result needs {in_units(least)} of disk, but {room}. {remedy}")
    if result + checkpoints > free:
        need = in_units(result + checkpoints)
        warn(f"the result and its checkpoints may need {need} of disk, but {room}. {remedy}")
