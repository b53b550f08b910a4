"""Every solver behind one call: a workload and settings in, ψ at the end time out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

import mpi_tdse
from precision import fourier, packages, xmds
from precision.packages import Settings
from precision.workloads import Array, Shape, Workload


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
    return {
        name: {
            "initial": lambda x, y, n=n: workload.initial(x, y)[n],
            "nonlinear": f"{row[0]}*abs(u)^2 + {row[1]}*abs(v)^2",
        }
        for n, (name, row) in enumerate(zip("uv", workload.interactions, strict=True))
    }


def case_for(workload: Workload, settings: Settings, propagator: str) -> mpi_tdse.Case:
    periodic, cells = is_periodic(workload, settings), cells_of(workload, settings)
    method = {key: value for key, value in settings.items() if key not in ("cells", "steps")}
    if is_spectral(settings):
        method["derivatives"] = "spectral"
    equation = {
        "mass": workload.mass,
        "potential": workload.potential_text or workload.potential_for(cells),
        "rotation": workload.rotation,
    }
    if not workload.interactions:
        equation |= {"interaction": workload.interaction, "initial": workload.initial}
    steps, boundary = settings.get("steps", 1), "periodic" if periodic else "zero"
    return mpi_tdse.Case(
        grid={
            name: {"min": -half, "max": half, "points": n + (not periodic), "boundary": boundary}
            for name, half, n in zip("xyz", workload.half_widths, cells, strict=False)
        },
        equation=equation,
        time={"end": workload.end, "steps": steps},
        method={"propagator": propagator, **method},
        output={"snapshots": 2, "observe_every": steps},
        **({"components": _components(workload)} if workload.interactions else {}),
    )


def _ours(propagator: str, workload: Workload, settings: Settings) -> Array:
    case = case_for(workload, settings, propagator)
    for state in mpi_tdse.Simulation(case):
        if state.step == case.time.steps:
            psi = state.gather()
    return np.asarray(psi)


def _script(workload: Workload, settings: Settings) -> Array:
    shape = fourier.cells_for(workload, settings["cells"])
    return fourier.split(workload, shape, settings["steps"], settings["scheme"])


def _constant(workload: Workload) -> bool:
    return workload.is_autonomous_linear


def _suits_pygpe(workload: Workload) -> bool:
    """On a constant Hamiltonian, it would only repeat Strang's column at ten times the cost."""
    return not workload.is_autonomous_linear and not workload.rotation


_ALL = (
    Contender("pade", "Padé–ADI", "ours", partial(_ours, "pade")),
    Contender("chebyshev", "Chebyshev", "ours", partial(_ours, "chebyshev"), _constant),
    Contender("split", "split", "ours", partial(_ours, "split")),
    Contender("auto", "auto", "ours", partial(_ours, "auto")),
    Contender("xmds2", "XMDS2", "package", xmds.solve, lambda workload: xmds.is_installed()),
    Contender("wavepacket", "wavepacket", "package", packages.wavepacket, _constant),
    Contender("expm_multiply", "expm_multiply", "package", packages.expm_multiply, _constant),
    Contender("pygpe", "pygpe", "package", packages.pygpe, _suits_pygpe),
    Contender("strang", "FFT, Strang", "script", _script),
    Contender("blanes-moan", "FFT, order 4", "script", _script),
    Contender("best-scheme", "FFT, any order", "script", _script),
)
CONTENDERS = {contender.name: contender for contender in _ALL}
