"""A distributed solver for the time-dependent Schrödinger equation.

`__all__` is the whole public interface. Each name is imported at its first use, so importing the
package is instant and starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpi_tdse.errors import InputError, SolverError, StorageError, TdseError
from mpi_tdse.parallel import failure as _failure
from mpi_tdse.parallel import launcher as _launcher
from mpi_tdse.version import __version__ as __version__

if TYPE_CHECKING:
    from mpi_tdse.analysis.checks import check
    from mpi_tdse.analysis.convergence.study import converge
    from mpi_tdse.analysis.export import export
    from mpi_tdse.analysis.ground import ground
    from mpi_tdse.analysis.info import info
    from mpi_tdse.analysis.plots.api import plot
    from mpi_tdse.analysis.results import open_result
    from mpi_tdse.analysis.scanning.driver import scan
    from mpi_tdse.analysis.spectra.api import spectrum
    from mpi_tdse.case import Case, load_case
    from mpi_tdse.case.reader import example_names
    from mpi_tdse.grid.state import State
    from mpi_tdse.simulation.loop import Simulation, run
    from mpi_tdse.simulation.summary import Summary

__all__ = [
    "Case",
    "InputError",
    "Simulation",
    "SolverError",
    "State",
    "StorageError",
    "Summary",
    "TdseError",
    "check",
    "converge",
    "example_names",
    "export",
    "ground",
    "info",
    "load_case",
    "open_result",
    "plot",
    "run",
    "scan",
    "spectrum",
]

_HOMES = {
    "Case": "case",
    "Simulation": "simulation.loop",
    "State": "grid.state",
    "Summary": "simulation.summary",
    "check": "analysis.checks",
    "converge": "analysis.convergence.study",
    "example_names": "case.reader",
    "export": "analysis.export",
    "ground": "analysis.ground",
    "info": "analysis.info",
    "load_case": "case",
    "open_result": "analysis.results",
    "plot": "analysis.plots.api",
    "run": "simulation.loop",
    "scan": "analysis.scanning.driver",
    "spectrum": "analysis.spectra.api",
}

if _launcher.launched()[1] > 1:  # now, as `sys.exit(main())` looks up sys.exit before main runs
    _failure.abort_on_failing_exit()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
