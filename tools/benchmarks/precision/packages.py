"""The Python packages among the peers."""

from typing import Any

import numpy as np

from precision import fourier
from precision.workloads import Array, Workload

Settings = dict[str, Any]


def wavepacket(workload: Workload, settings: Settings) -> Array:
    import wavepacket as wp

    shape = fourier.cells_for(workload, settings["cells"])
    halves = workload.half_widths
    grid = wp.grid.Grid(
        [wp.grid.PlaneWaveDof(-half, half, n) for half, n in zip(halves, shape, strict=True)]
    )
    potential, initial = workload.sampled(shape)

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
    while abs(solver._coeffs[-1]) < settings["tolerance"]:  # the library's own is always 1e-12
        solver._coeffs.pop()
    state = wp.grid.State(grid, initial)
    for _ in range(steps):
        state = solver.step(state, 0.0)
    return np.asarray(state.data)


def expm_multiply(workload: Workload, settings: Settings) -> Array:
    """It has no tolerance to tune."""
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
    potential, psi = workload.sampled(cells, periodic=workload.wraps)
    hamiltonian += sparse.diags_array(potential.ravel())
    return np.asarray(expm_multiply(-1j * workload.end * hamiltonian, psi.ravel())).reshape(
        psi.shape
    )


def pygpe(workload: Workload, settings: Settings) -> Array:
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    shape = fourier.cells_for(workload, settings["cells"])
    grid = Grid(shape, tuple(2 * h / n for h, n in zip(workload.half_widths, shape, strict=True)))
    (trap, initial), x = workload.sampled(shape), workload.mesh(shape, periodic=True)[0]
    dt = workload.end / settings["steps"]
    if workload.interactions:
        return _pygpe_pair(workload, grid, trap, initial, settings["steps"])
    state = ScalarWavefunction(grid)
    state.set_wavefunction(initial)
    parameters = {"dt": dt, "trap": trap, "g": workload.interaction}
    state.fft()
    for step in range(settings["steps"]):
        if workload.drive:
            parameters["trap"] = trap - workload.force((step + 0.5) * dt) * x
        step_wavefunction(state, parameters)
    state.ifft()
    return np.asarray(state.component)


def _pygpe_pair(workload: Workload, grid: Any, trap: Array, initial: Array, steps: int) -> Array:
    """The parts of its own step. Its cross term has |ψ| for |ψ|², so that goes into the trap."""
    from pygpe.spinhalf import SpinHalfWavefunction, evolution

    (plus, cross), (_, minus) = workload.interactions
    parameters = {"dt": workload.end / steps, "g_plus": plus - cross, "g_minus": minus - cross}
    state = SpinHalfWavefunction(grid)
    state.set_wavefunction(*initial)
    for _ in range(steps):
        evolution._kinetic_step(state, parameters)
        state.ifft()
        density = np.abs(state.plus_component) ** 2 + np.abs(state.minus_component) ** 2
        evolution._potential_step(state, parameters | {"trap": trap + cross * density, "g_pm": 0})
        state.fft()
        evolution._kinetic_step(state, parameters)
    state.ifft()
    return np.stack([state.plus_component, state.minus_component])
