"""Time to a given accuracy on three stiff problems, on one core.

Padé on finite elements races our propagators on uniform grids, and a peer. For hydrogen that is
SCID-TDSE, if $SCID_TDSE names its executable; only its propagation is timed. For the others it is
Padé on SciPy's sparse LU, with the same elements. Our times include set-up and checks. A uniform
grid reaches none of the errors in a bearable time, so its runs give lower bounds.
"""

import argparse
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache, partial, reduce
from time import perf_counter
from typing import Any

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402
from scipy import sparse  # noqa: E402
from scipy.interpolate import CubicSpline  # noqa: E402
from scipy.sparse.linalg import splu  # noqa: E402

from mpi_tdse import Case, Simulation, ground  # noqa: E402
from mpi_tdse.bases import bases_of  # noqa: E402
from mpi_tdse.bases.resampling import resampled  # noqa: E402
from mpi_tdse.parallel.communicator import Communicator  # noqa: E402
from mpi_tdse.problem import Problem  # noqa: E402
from mpi_tdse.propagators.pade import pade_roots  # noqa: E402

Outcome = tuple[float, float]  # seconds, and the error
POPULATIONS = 0.8406399, 0.1047340
DURATION = 8 * np.pi / 0.3


def line(half: float, points: int, **keys: object) -> dict[str, object]:
    return {"min": -half, "max": half, "points": points, **keys}


def stepped(end: float, steps: int, **method: object) -> dict[str, Any]:
    return {
        "time": {"end": end, "steps": steps},
        "method": method,
        "output": {"observe_every": steps},
    }


def mesh(case: Case) -> Any:
    return np.ix_(*(axis.coordinates() for axis in case.axes))


def integral(case: Case, values: Any) -> Any:
    return np.sum(reduce(np.multiply.outer, [basis.weights for basis in bases_of(case)]) * values)


def ours(case: Case) -> tuple[float, Any]:
    start = perf_counter()
    for state in Simulation(case):
        if state.step == case.time.steps:
            psi = state.gather()
    return perf_counter() - start, psi


def sparse_lu(case: Case) -> tuple[float, Any]:
    """Times the factorisations and the solves, but not the assembly of the matrix."""
    problem = Problem(case, Communicator())
    hamiltonian, grid = problem.hamiltonian, problem.grid
    matrix = sparse.diags(hamiltonian.potential(0).ravel())
    for axis, size in enumerate(case.shape):
        (rows, columns, values, _), scale = hamiltonian.kinetic[0].part(axis, layers=True)
        factors = [sparse.identity(points) for points in case.shape]
        factors[axis] = sparse.csr_matrix((values, (rows, columns)), (size, size))
        scales = np.broadcast_to(1.0 if scale is None else scale, case.shape).ravel()
        matrix = matrix + sparse.diags(scales) @ sparse.kron(*factors)
    psi, one = problem.initial_state.ravel(), sparse.identity(matrix.shape[0])
    start = perf_counter()
    for root in pade_roots(case.method.pade_order):
        shift = -1j * case.time.step / (case.equation.hbar * root.conjugate())
        settings = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        lu = splu((one + shift * matrix).tocsc(), diag_pivot_thresh=0, **settings)
        ratio = shift.conjugate() / shift
        for _ in range(case.time.steps):
            psi = ratio * psi + (1 - ratio) * lu.solve(psi)
    return perf_counter() - start, grid.physical(psi.reshape(case.shape))


# Hydrogen in a pulse. The error is the larger of those in the populations of 1s and 2p.


def hydrogen(grid: dict[str, Any], steps: int, **method: object) -> Outcome:
    radius = {} if "r" in grid else {"r": "sqrt(x^2 + y^2 + z^2)"}
    field = "-0.2*(pi/T*sin(2*pi*t/T)*sin(0.3*t) + 0.3*sin(pi*t/T)^2*cos(0.3*t))"
    equation = {"potential": f"-1/r + z*({field})", "initial": "exp(-r)/sqrt(pi)"}
    case = Case(
        grid=grid,
        define=radius | {"T": DURATION},
        equation=equation,
        **stepped(DURATION, steps, **method),
    )
    (seconds, psi), places = ours(case), mesh(case)
    r = places[0] if "r" in grid else np.sqrt(sum(x**2 for x in places))
    z = r * np.cos(places[1]) if "r" in grid else places[2]
    states = np.exp(-r) / np.pi**0.5, z * np.exp(-r / 2) / (32 * np.pi) ** 0.5
    found = [abs(integral(case, state * psi)) ** 2 for state in states]
    return seconds, float(np.abs(np.subtract(found, POPULATIONS)).max())


def scid(
    points: int,
    first: float,
    growth: float,
    spacing: float,
    waves: int,
    steps: int,
) -> Outcome:
    settings = f"""&sph_tdse
        verbose = 0, omp_num_threads = 1, initial_wfn = 'atomic', initial_wfn_index = 0, 0, 1,
        sd_nradial = {points}, sd_lmax = {waves - 1}, sd_mmin = 0, sd_mmax = 0,
        sd_rgrid = 'log-uniform', sd_rgrid_zeta = 1.0, sd_rgrid_r0 = {first},
        sd_rgrid_scale = {growth}, sd_rgrid_dr = {spacing}, rotation_mode = 'none',
        pot_name = 'hydrogenic', pot_param = 1.0, cap_name = 'none', task = 'real time',
        dt = {DURATION / steps}, timesteps = {steps}, vp_shape = 'z Sin2', vp_scale = 0.2,
        vp_param(1:4) = 0.3, 0.0, {DURATION / 2}, {DURATION}, skip_tests = .T.,
        output_each = 1000000, composition_threshold = 1e-3, composition_max_energy = -0.1,
        initial_wf_dump_prefix = ' ', final_wf_dump_prefix = ' ', field_preview = ' ',
        wt_atomic_cache_prefix = ' ', detail_output = ' ',
        /
        """
    with tempfile.TemporaryDirectory() as folder:
        text = subprocess.check_output(
            os.environ["SCID_TDSE"], input=settings, text=True, cwd=folder
        )
    total, *others = (
        float([0, *re.findall(rf"^ {name} +\d+\. +([\d.]+)", text, re.MULTILINE)][-1])
        for name in ("start", "Initialization", "Final analysis")
    )
    rows = (
        re.search(
            rf"^ +{n} +0 +1 +\S+ +\S+ +(\S+)", text.partition("Large amplitudes")[2], re.MULTILINE
        )
        for n in (0, 1)
    )
    found = [float(row[1]) if row else np.inf for row in rows]
    return total - sum(others), float(np.abs(np.subtract(found, POPULATIONS)).max())


# A GaAs double barrier in a wire that narrows around it. The error is the L2 error of ψ.


def wire_case(x: dict[str, object], across: int, steps: int, **method: object) -> Case:
    return Case(
        units={"length": "nm", "time": "fs", "energy": "meV"},
        grid={"x": x, "y": line(36, across)},
        define={"barrier": "2.5 < abs(x) < 4.5", "k": "sqrt(2*0.067*m_e*90)/hbar"},
        equation={
            "mass": "where(barrier, 0.092, 0.067)*m_e",
            "potential": "300*barrier + 0.14*y^2*(1 + 0.5*exp(-(x/20)^2))",
            "initial": "exp(-(x + 70)^2/324 - y^2/128 + i*k*x)/sqrt(320)",
        },
        **stepped(200, steps, **method),
    )


def wire_axis(points: int) -> dict[str, object]:
    return line(160, points, grading="1 + 2*tanh(abs(x)/10)", breaks=[-4.5, -2.5, 2.5, 4.5])


@cache
def wire_reference() -> tuple[Case, Any]:
    case = wire_case(wire_axis(601), 49, 60, pade_order=6)
    return case, ours(case)[1]


def wire(solve: Callable[[Case], tuple[float, Any]], case: Case) -> Outcome:
    (seconds, psi), (fine, reference) = solve(case), wire_reference()
    lines = {axis.name: axis.coordinates() for axis in case.axes}
    exact = resampled(fine.axes, 0, reference.__getitem__, lines)
    return seconds, float(integral(case, np.abs(psi - exact) ** 2) ** 0.5)


# V = r²/2 − 0.5/r in two dimensions, from three low eigenstates. The error is the L2 error of ψ.


@cache
def cusp_states() -> list[tuple[int, float, Any]]:
    found = []
    for m, number in ((0, 0), (0, 1), (1, 0)):
        equation = {"potential": "rho^2/2 - 0.5/rho", "angular_momentum": m}
        case = Case(
            grid={"rho": {"max": 10, "points": 400, "grading": "0.5 + rho"}}, equation=equation
        )
        states = ground(case, number + 1)
        found.append((m, states.energies[number], CubicSpline(*mesh(case), states.gather(number))))
    return found


def cusp_state(x: Any, y: Any, t: float) -> Any:
    r, angle = np.hypot(x, y), np.arctan2(y, x)
    return sum(f(r) * np.exp(1j * (m * angle - e * t)) for m, e, f in cusp_states()) / 3**0.5


def cusp(
    solve: Callable[[Case], tuple[float, Any]],
    axes: Callable[[str], object],
    steps: int,
    **method: object,
) -> Outcome:
    equation = {"potential": "(x^2 + y^2)/2 - 0.5/hypot(x, y)", "initial": cusp_state}
    case = Case(
        grid={name: axes(name) for name in "xy"}, equation=equation, **stepped(2, steps, **method)
    )
    cusp_states()
    seconds, psi = solve(case)
    return seconds, float(integral(case, np.abs(psi - cusp_state(*mesh(case), 2)) ** 2) ** 0.5)


def graded(points: int, finest: float) -> Callable[[str], object]:
    return lambda name: line(5.5, points, grading=f"{finest} + tanh(abs({name})/2)", breaks=0)


def even(points: int) -> Callable[[str], object]:
    return lambda name: line(5.5, points)


SPHERE = {"r": {"max": 40, "points": 32, "grading": "1 + r/5"}, "theta": {"points": 5}}
CUBE = {name: line(24, 48, boundary="periodic") | {"min": -23.5, "max": 24.5} for name in "xyz"}
SPLIT = {"propagator": "split", "split_order": 4, "derivatives": "spectral"}
WIRE = wire_case(wire_axis(281), 25, 20, pade_order=6, tolerance=3e-7)
# For each workload, the error to reach and the runs. The settings are the best of a short search.
RACES: dict[str, tuple[float, dict[str, Callable[[], Outcome]]]] = {
    "hydrogen": (
        3e-5,
        {
            "elements": partial(hydrogen, SPHERE, 22, tolerance=2e-5),
            "SCID-TDSE": partial(scid, 250, 0.03, 1.07, 0.2, 5, 3300),
            "uniform, split": partial(hydrogen, CUBE, 150, **SPLIT),
        },
    ),
    "wire": (
        2e-5,
        {
            "elements": partial(wire, ours, WIRE),
            "sparse LU": partial(wire, sparse_lu, WIRE.replace({"time.steps": 18})),
            "uniform, Padé": partial(
                wire, ours, wire_case(line(160, 5121), 21, 30, stencil_radius=4, tolerance=1e-5)
            ),
        },
    ),
    "cusp": (
        2e-6,
        {
            "elements": partial(cusp, ours, graded(129, 5e-4), 4, tolerance=2e-7),
            "sparse LU": partial(cusp, sparse_lu, graded(129, 5e-4), 4),
            "uniform, Chebyshev": partial(
                cusp, ours, even(400), 1, propagator="chebyshev", stencil_radius=2, tolerance=1e-4
            ),
        },
    ),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=RACES, default=list(RACES))
    parser.add_argument("--rounds", type=int, default=3, help="timings of each; the best counts")
    arguments, has_missed = parser.parse_args(), False
    for name in arguments.workloads:
        target, runs = RACES[name]
        runs = {k: v for k, v in runs.items() if k != "SCID-TDSE" or "SCID_TDSE" in os.environ}
        rounds = [{key: run() for key, run in runs.items()} for _ in range(arguments.rounds)]
        best = {key: min(each[key] for each in rounds) for key in runs}
        print(f"{name}, to an error of {target:g}")
        for key, (seconds, error) in best.items():
            ratio = f"{'> ' * (error > target)}{seconds / best['elements'][0]:.1f}"
            print(f"  {key:24}{seconds:8.3f} s   error {error:.1e}   {ratio} times as long")
        has_missed |= best["elements"][1] > target
    return int(has_missed)


if __name__ == "__main__":
    raise SystemExit(main())
