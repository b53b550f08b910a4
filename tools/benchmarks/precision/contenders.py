"""Every solver behind one call: a workload and settings in, ψ at the end time out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

import mpi_tdse
from precision import fourier, packages, xmds
from precision.packages import Settings
from precision.workloads import Array, Field, Shape, Workload


@dataclass(frozen=True)
class Contender:
    name: str
    label: str
    kind: Literal["ours", "package", "script"]  # a script was written for this benchmark
    solve: Callable[[Workload, Settings], Array]
    enters: Callable[[Workload], bool] = lambda workload: True

    @property
    def ours(self) -> bool:
        return self.kind == "ours"

    @property
    def is_automatic(self) -> bool:
        return self.name in ("auto", "typed")


def is_spectral(settings: Settings) -> bool:
    return "stencil_radius" not in settings


def needs_fast_sizes(settings: Settings) -> bool:
    return is_spectral(settings) or "split_order" in settings


def is_periodic(workload: Workload, settings: Settings) -> bool:
    return workload.wraps or needs_fast_sizes(settings)


def cells_of(workload: Workload, settings: Settings) -> Shape:
    if needs_fast_sizes(settings):
        return fourier.cells_for(workload, settings["cells"])
    return workload.cells(settings["cells"])


def _components(workload: Workload) -> dict[str, Any]:
    """The case's tables for two condensates or two surfaces, if it has them."""

    def part(field: Field, n: int) -> Field:
        return (lambda x: field(x)[n]) if workload.pulse else (lambda x, y: field(x, y)[n])

    own: list[dict[str, Any]] = [{"initial": part(workload.initial, n)} for n in range(2)]
    tables: dict[str, Any] = {"components": dict(zip("uv", own, strict=True))}
    for table, row in zip(own, workload.interactions, strict=False):
        table["nonlinear"] = f"{row[0]}*abs(u)^2 + {row[1]}*abs(v)^2"
    if workload.pulse:
        for n, table in enumerate(own):
            table["potential"] = part(workload.potential, n)
        coupling = "{0}*exp(-((t - {2})/{3})^2)*cos({1}*t)".format(*workload.pulse)
        tables["couplings"] = {"u": {"v": coupling}}
    return tables if workload.interactions or workload.pulse else {}


def case_for(workload: Workload, settings: Settings, propagator: str | None) -> mpi_tdse.Case:
    """Without a propagator, it is the case as typed: its method has only `time_error`."""
    periodic, cells = is_periodic(workload, settings), cells_of(workload, settings)
    method = {key: value for key, value in settings.items() if key not in ("cells", "steps")}
    if is_spectral(settings):
        method["derivatives"] = "spectral"
    equation: dict[str, Any] = {"mass": workload.mass, "rotation": workload.rotation}
    if not workload.pulse:
        equation["potential"] = workload.potential_text or workload.potential_for(cells)
    if not (tables := _components(workload)):
        equation |= {"interaction": workload.interaction, "initial": workload.initial}
    steps, boundary = settings.get("steps", 1), "periodic" if periodic else "zero"
    if propagator is None:
        tables |= {"time": {"end": workload.end}, "method": {"time_error": method["time_error"]}}
    else:
        tables |= {
            "time": {"end": workload.end, "steps": steps},
            "method": {"propagator": propagator, **method},
            "output": {"snapshots": 2, "observe_every": steps},
        }
    return mpi_tdse.Case(
        grid={
            name: {"min": -half, "max": half, "points": n + (not periodic), "boundary": boundary}
            for name, half, n in zip("xyz", workload.half_widths, cells, strict=False)
        },
        equation=equation,
        **tables,
    )


def _ours(propagator: str | None, workload: Workload, settings: Settings) -> Array:
    case = case_for(workload, settings, propagator)
    for state in mpi_tdse.Simulation(case):
        if state.step == case.time.steps:
            psi = state.gather()
    return np.asarray(psi)


def _script(workload: Workload, settings: Settings) -> Array:
    shape = fourier.cells_for(workload, settings["cells"])
    return fourier.split(workload, shape, settings["steps"], settings["scheme"])


def _numpy_loop(workload: Workload, settings: Settings) -> Array:
    return fourier.numpy_loop(workload, (settings["cells"],), settings["steps"])


def _is_linear(workload: Workload) -> bool:
    return not (workload.interaction or workload.interactions)


def _suits_xmds(workload: Workload) -> bool:
    return xmds.is_installed() and not workload.pulse


def _constant(workload: Workload) -> bool:
    return workload.is_autonomous_linear


def _suits_pygpe(workload: Workload) -> bool:
    """On a constant Hamiltonian, it would only repeat Strang's column at ten times the cost."""
    return not workload.is_autonomous_linear and not (workload.rotation or workload.pulse)


_ALL = (
    Contender("pade", "Padé–ADI", "ours", partial(_ours, "pade")),
    Contender("chebyshev", "Chebyshev", "ours", partial(_ours, "chebyshev"), _is_linear),
    Contender("split", "split", "ours", partial(_ours, "split")),
    Contender("auto", "auto", "ours", partial(_ours, "auto")),
    Contender("typed", "as typed", "ours", partial(_ours, None)),
    Contender("xmds2", "XMDS2", "package", xmds.solve, _suits_xmds),
    Contender("wavepacket", "wavepacket", "package", packages.wavepacket, _constant),
    Contender("expm_multiply", "expm_multiply", "package", packages.expm_multiply, _constant),
    Contender("pygpe", "pygpe", "package", packages.pygpe, _suits_pygpe),
    Contender("numpy", "NumPy loop", "script", _numpy_loop, lambda workload: bool(workload.pulse)),
    Contender("strang", "FFT, Strang", "script", _script),
    Contender("blanes-moan", "FFT, order 4", "script", _script),
    Contender("best-scheme", "FFT, any order", "script", _script),
)
CONTENDERS = {contender.name: contender for contender in _ALL}
