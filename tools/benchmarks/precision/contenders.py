"""Every solver behind one call: a workload and settings in, ψ at the end time out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from precision import fourier
from precision.workloads import Array, Workload

Settings = dict[str, Any]


@dataclass(frozen=True)
class Contender:
    name: str
    label: str
    solve: Callable[[Workload, Settings], Array]
    enters: Callable[[Workload], bool]
    spectral: bool  # on a Fourier grid, not a stencil
    ours: bool = False

    def is_periodic(self, workload: Workload) -> bool:
        return self.spectral or workload.wraps


def case_for(workload: Workload, settings: Settings, propagator: str) -> Any:
    from mpi_tdse.case import Case

    boundary = "periodic" if workload.wraps else "zero"
    cells = workload.cells(settings["cells"])
    method = {key: value for key, value in settings.items() if key not in ("cells", "steps")}
    steps = settings.get("steps", 1)
    return Case(
        grid={
            name: {
                "min": -half,
                "max": half,
                "points": n + (not workload.wraps),
                "boundary": boundary,
            }
            for name, half, n in zip("xy", workload.half_widths, cells, strict=True)
        },
        equation={
            "mass": workload.mass,
            "interaction": workload.interaction,
            "potential": workload.potential_text or workload.potential,
            "initial": workload.initial,
        },
        time={"end": workload.end, "steps": steps},
        method={"propagator": propagator, **method},
        output={"snapshots": 2, "observe_every": steps},
    )


def _ours(workload: Workload, settings: Settings, propagator: str) -> Array:
    from mpi_tdse.simulation.loop import Simulation

    case = case_for(workload, settings, propagator)
    for state in Simulation(case):
        if state.step == case.time.steps:
            psi = state.gather()
    return np.asarray(psi)


def _split(workload: Workload, settings: Settings) -> Array:
    """With a stencil_radius, it is a quick way to that stencil's error in space."""
    cells, radius = settings["cells"], settings.get("stencil_radius")
    shape = workload.cells(cells) if radius else fourier.cells_for(workload, cells)
    return fourier.split(workload, shape, settings["steps"], settings["scheme"], radius)


def _wavepacket(workload: Workload, settings: Settings) -> Array:
    import wavepacket as wp

    shape = fourier.cells_for(workload, settings["cells"])
    halves = workload.half_widths
    grid = wp.grid.Grid(
        [wp.grid.PlaneWaveDof(-half, half, n) for half, n in zip(halves, shape, strict=True)]
    )
    x, y = workload.mesh(shape, periodic=True)
    potential = workload.potential(x, y)

    class Potential2D(wp.operator.OperatorBase):  # the library has one-dimensional ones only
        def apply_to_wave_function(self, psi: Array, t: float) -> Array:
            return potential * psi

        apply_from_left = apply_from_right = None

    along_x, along_y = (wp.operator.CartesianKineticEnergy(grid, i, workload.mass) for i in (0, 1))
    hamiltonian = wp.operator.operatorbase.OperatorSum([along_x, along_y, Potential2D(grid, False)])
    top = potential.max() + sum(k.max() for k in fourier.kinetic_energies(workload, shape))
    # One step takes the fewest terms, but the series ends at the first tiny coefficient, which
    # in a very long one may be a chance zero.
    steps = int((top - potential.min()) * workload.end / 4000) + 1
    equation = wp.expression.SchroedingerEquation(hamiltonian)
    solver = wp.solver.ChebychevSolver(equation, workload.end / steps, (potential.min(), top))
    state = wp.grid.State(grid, workload.initial(x, y))
    for _ in range(steps):
        state = solver.step(state, 0.0)
    return np.asarray(state.data)


def _expm_multiply(workload: Workload, settings: Settings) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import expm_multiply

    r, cells = settings["stencil_radius"], workload.cells(settings["cells"])
    x, y = workload.mesh(cells, periodic=workload.wraps)
    side = fourier.stencil(r)

    def kinetic(points: Array) -> Any:
        bands = side | ({len(points) - k: c for k, c in side.items()} if workload.wraps else {})
        upper = sparse.diags_array(
            list(bands.values()), offsets=list(bands), shape=(len(points),) * 2
        )
        second = upper + upper.T - 2 * sum(side.values()) * sparse.eye_array(len(points))
        return second / (-2 * workload.mass * (points[1] - points[0]) ** 2)

    hamiltonian = sparse.kronsum(kinetic(y.ravel()), kinetic(x.ravel()), format="csr")
    hamiltonian += sparse.diags_array(workload.potential(x, y).ravel())
    psi = workload.initial(x, y)
    return np.asarray(expm_multiply(-1j * workload.end * hamiltonian, psi.ravel())).reshape(
        psi.shape
    )


def _pygpe(workload: Workload, settings: Settings) -> Array:
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    shape = fourier.cells_for(workload, settings["cells"])
    grid = Grid(shape, tuple(2 * h / n for h, n in zip(workload.half_widths, shape, strict=True)))
    x, y = workload.mesh(shape, periodic=True)
    state = ScalarWavefunction(grid)
    state.set_wavefunction(workload.initial(x, y))
    dt, trap = workload.end / settings["steps"], workload.potential(x, y)
    parameters = {"dt": dt, "trap": trap, "g": workload.interaction}
    state.fft()
    for step in range(settings["steps"]):
        if workload.drive:
            parameters["trap"] = trap - workload.force((step + 0.5) * dt) * x
        step_wavefunction(state, parameters)
    state.ifft()
    return np.asarray(state.component)


def _always(workload: Workload) -> bool:
    return True


def _constant(workload: Workload) -> bool:
    return workload.is_autonomous_linear


_ALL = (
    Contender("pade", "Padé–ADI", lambda w, s: _ours(w, s, "pade"), _always, False, True),
    Contender(
        "chebyshev", "Chebyshev", lambda w, s: _ours(w, s, "chebyshev"), _constant, False, True
    ),
    Contender("wavepacket", "wavepacket", _wavepacket, _constant, True),
    Contender("strang", "Strang", _split, _always, True),
    Contender("expm_multiply", "expm_multiply", _expm_multiply, _constant, False),
    Contender("pygpe", "pygpe", _pygpe, lambda w: not _constant(w), True),
    Contender("blanes-moan", "Blanes–Moan", _split, _always, True),
)
CONTENDERS = {contender.name: contender for contender in _ALL}
