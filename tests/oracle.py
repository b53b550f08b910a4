"""Reference operators and solutions, built with SciPy and none of the solver's own numerics."""

from functools import reduce
from math import factorial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import mpi_tdse
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem


def second_difference(axis, radius):
    """A dense matrix, assembled point by point from the closed form of the weights."""
    n = axis.points
    matrix = np.zeros((n, n))
    for i in range(n):
        for k in (*range(-radius, 0), *range(1, radius + 1)):
            size = factorial(radius) ** 2 / (factorial(radius - k) * factorial(radius + k))
            weight, j, sign = 2 * (-1) ** (abs(k) + 1) * size / k**2, i + k, 1
            matrix[i, i] -= weight
            if axis.boundary == "periodic":
                j %= n
            while axis.boundary == "wall" and not 0 <= j < n:
                j, sign = -j if j < 0 else 2 * (n - 1) - j, -sign
            if 0 <= j < n:
                matrix[i, j] += sign * weight
    if axis.boundary == "wall":
        matrix[[0, -1]] = matrix[:, [0, -1]] = 0
    return matrix / axis.spacing**2


def mesh(case):
    return np.meshgrid(*(axis.coordinates() for axis in case.axes), indexing="ij")


def hamiltonian(case, potential):
    total = sparse.diags(potential.ravel())
    for number, (axis, mass) in enumerate(zip(case.axes, case.masses, strict=True)):
        factors = [sparse.identity(points) for points in case.shape]
        factors[number] = sparse.csr_matrix(second_difference(axis, case.method.stencil_radius))
        total = total - case.equation.hbar**2 / (2 * mass) * reduce(sparse.kron, factors)
    return total.tocsc()


def direct_pade(case, potential, initial):
    """The whole run by sparse LU. NumPy's roots serve up to about M = 8."""
    order, matrix = case.method.pade_order, hamiltonian(case, potential)
    numerator = [
        factorial(2 * order - k) / factorial(k) / factorial(order - k) for k in range(order + 1)
    ]
    exponent = -1j * case.time.step / case.equation.hbar * matrix
    one = sparse.identity(matrix.shape[0], format="csc")
    psi = initial.ravel().astype(complex)
    for root in np.roots(numerator[::-1]):
        solver = splu(one + exponent / root, permc_spec="MMD_AT_PLUS_A")
        for _ in range(case.time.steps):
            psi = solver.solve(psi - exponent @ psi / root)
    return psi.reshape(case.shape)


def final_state(case, comm=None):
    """The solver's last state, on every rank."""
    return final_state_and_iterations(case, comm)[0]


def final_state_and_iterations(case, comm=None):
    for state in (simulation := mpi_tdse.Simulation(case, comm=comm)):
        if state.step == case.time.steps:
            psi = state.gather()
    return Communicator(comm).broadcast(psi), simulation.summary.iterations


def initial_state(case):
    """With the solver's zeros on any wall, on every rank."""
    problem = Problem(case, Communicator())
    psi = problem.grid.public(problem.grid.physical(problem.initial_state))
    return problem.comm.broadcast(problem.grid.decomposition.gather(psi))


def fitted_order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def box(*axes, boundary="zero"):
    """A [grid] table from (half width, points) for each axis."""
    kinds = [boundary] * len(axes) if isinstance(boundary, str) else boundary
    return {
        name: {"min": -half, "max": half, "points": points, "boundary": kind}
        for name, (half, points), kind in zip("xyz", axes, kinds, strict=False)
    }


def rotated_oscillator(**changes):
    """A pulsating state in an anisotropic trap turned by 30°: exact, and not separable."""
    state = (
        "oscillator(u, t, n=1, omega=1.5, beta=1.3, center=-1)"
        " * oscillator(v, t, omega=1, beta=1.1, k=1)"
    )
    case = mpi_tdse.Case(
        grid=box((8, 71), (8.5, 78)),
        define={"u": "x*cos(pi/6) + y*sin(pi/6)", "v": "y*cos(pi/6) - x*sin(pi/6)"},
        equation={"potential": "(2.25*u**2 + v**2)/2", "initial": state, "exact": state},
        time={"end": 1, "steps": 20},
        method={"stencil_radius": 16},
    )
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})
