"""The compiled loops. Numba is not imported until `load` is called or a submodule is used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpi_tdse.parallel.communicator import Communicator

if TYPE_CHECKING:
    from mpi_tdse.kernels import arnoldi as arnoldi
    from mpi_tdse.kernels import banded as banded
    from mpi_tdse.kernels import forcing as forcing
    from mpi_tdse.kernels import krylov as krylov
    from mpi_tdse.kernels import lines as lines
    from mpi_tdse.kernels import simd as simd
    from mpi_tdse.kernels import single_line as single_line
    from mpi_tdse.kernels import stencil as stencil


def load(comm: Communicator, *modules: str) -> None:
    """Makes those submodules' kernels ready. Collective.

    Rank 0 compiles what the cache lacks, and the others then find it there.
    """
    with comm.clock("kernels"):
        with comm.collective_errors():
            compiler = import_module(f"{__name__}.compiler")
        for module in modules:
            import_module(f"{__name__}.{module}")
        is_cached = comm.broadcast(comm.rank == 0 and compiler.is_cached())
        for is_my_turn in [True] if is_cached else [comm.rank == 0, comm.rank > 0]:
            with comm.collective_errors():
                if is_my_turn:
                    compiler.load_kernels(quiet=comm.rank > 0)


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
