import numpy as np
import pytest
from oracle import box, final_state, fitted_order, mesh

import mpi_tdse
from mpi_tdse.bases import StencilBasis
from mpi_tdse.grid.sampling import sampler

EIGENSTATES = {
    "wall": ("sin(3*(x + pi)/2) * sin(y + pi)", (1.5**2 + 1) / 2),
    "periodic": ("exp(2j*x - 1j*y)", 2.5),
}


@pytest.mark.parametrize("radius", [1, 2, 4])
@pytest.mark.parametrize("propagator", ["pade", "chebyshev"])
@pytest.mark.parametrize("boundary", EIGENSTATES)
def test_eigenstates_converge_at_the_order_of_the_stencil(boundary, propagator, radius):
    state, energy = EIGENSTATES[boundary]
    intervals, errors = [24, 36, 48], []
    for count in intervals:
        ends = boundary == "wall"
        case = mpi_tdse.Case(
            grid=box((np.pi, count + ends), (np.pi, count * 2 // 3 + ends), boundary=boundary),
            equation={"initial": state, "exact": f"{state} * exp(-{energy}j*t)"},
            time={"end": 0.2, "steps": 2},
            method={"propagator": propagator, "stencil_radius": radius, "pade_order": 6},
        )
        errors.append(mpi_tdse.run(case).e2)
    assert fitted_order(intervals, errors) == pytest.approx(2 * radius, abs=0.15)


def leaving_packet(kx, ky, end):
    """The wavelength is 1, and so the layers are four wavelengths wide."""
    packet = f"free_packet(x, t, alpha=0.9, k={kx}) * free_packet(y, t, alpha=0.9, k={ky})"
    return mpi_tdse.Case(
        grid={
            "x": {"min": -11, "max": 11, "points": 177, "boundary": "absorbing", "layer": 4},
            "y": {"min": -11.5, "max": 11.5, "points": 185, "boundary": "absorbing", "layer": 4},
        },
        equation={"initial": packet, "exact": packet},
        time={"end": end, "steps": round(end / 0.04)},
        method={"stencil_radius": 12, "pade_order": 5, "tolerance": 1e-10},
    )


def interior_errors(case):
    x, y = mesh(case)
    interior = (abs(x) <= 7) & (abs(y) <= 7.5)
    exact = sampler(case, "exact", slice(0, len(x)))
    for state in mpi_tdse.Simulation(case):
        if state.step % 5 == 0:
            error = np.linalg.norm((state.local - exact(state.t))[interior])
            yield error * case.cell_volume**0.5, state.observables


@pytest.mark.parametrize(
    "angle", [pytest.param(0, marks=pytest.mark.slow), pytest.param(20, marks=pytest.mark.slow), 45]
)
def test_a_packet_leaves_through_the_layer_without_reflection(angle):
    direction = 2 * np.pi * np.exp(1j * np.radians(angle))
    errors, observables = zip(
        *interior_errors(leaving_packet(direction.real, direction.imag, 4)), strict=True
    )
    assert max(errors) < 1e-6
    assert observables[-1]["absorbed"] > 0.999


def test_absorbed_is_the_probability_that_has_left():
    """Once one half of a superposition has gone, and with a uniform decay rate."""
    halves = "0.6*free_packet(x, 0, k=9, center=5) + 0.8*free_packet(x, 0, alpha=0.5, center=-3)"
    axis = {"min": -25, "max": 20, "points": 361, "boundary": "absorbing", "layer": 4}
    case = mpi_tdse.Case(
        grid={"x": axis}, equation={"initial": halves}, time={"end": 4, "steps": 200}
    )
    decaying = case.replace({"equation.potential": "-0.5j", "time.end": 0.2, "time.steps": 20})
    for each, expected in ((case, 0.36), (decaying, 1 - np.exp(-0.2))):
        absorbed = [state.observables["absorbed"] for state in mpi_tdse.Simulation(each)]
        assert absorbed[-1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_nothing_grows_in_a_run_ten_times_as_long():
    errors, observables = zip(*interior_errors(leaving_packet(4.44, 4.44, 40)), strict=True)
    norms = [values["norm"] for values in observables]
    assert max(errors) < 1e-6
    assert (np.diff(norms[20:]) < 0).all()


@pytest.mark.parametrize("radius", [1, 2, 8, 40])
@pytest.mark.parametrize("layer", [4, 4.5, 7.3, 20, 45])
def test_no_mode_of_a_layer_grows(radius, layer):
    grid = {"x": {"min": 0, "max": 100, "points": 101, "boundary": "absorbing", "layer": layer}}
    band = StencilBasis(mpi_tdse.Case(grid=grid, equation={}).axes[0], radius).band(1) / 2
    matrix = sum(
        np.diag(band[max(0, -k) : 101 - max(0, k), radius + k], k)
        for k in range(-radius, radius + 1)
    )
    assert np.linalg.eigvals(matrix).imag.max() < 1e-11


@pytest.mark.mpi
def test_layers_are_alike_on_any_ranks():
    from mpi4py import MPI

    case = leaving_packet(4, 3, 0.4).replace(
        {"grid.x.points": 47, "grid.y.points": 40, "grid.x.layer": 9, "method.tolerance": 1e-13}
    )
    np.testing.assert_allclose(final_state(case), final_state(case, MPI.COMM_SELF), atol=1e-11)
