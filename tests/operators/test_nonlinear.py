"""Local and nonlocal nonlinear terms, against solitons and closed forms."""

import numpy as np
import pytest
from oracle import box, fitted_order
from scipy import integrate, special

import mpi_tdse
from mpi_tdse import Case, InputError

SOLITONS = {
    "cubic-quintic": ("-n + n^2/2", "(1 + cosh(sqrt(2)*u)/sqrt(3))^(-1/2)", -0.25, 32, 257),
    "logarithmic": ("-log(n)", "exp(-u^2)", 1, 8, 97),
}
NORMS_AND_ENERGIES = {
    "cubic-quintic": (1.985304062280, -0.214158937465),
    "logarithmic": (np.sqrt(np.pi / 2), np.sqrt(2 * np.pi)),
}


def soliton(name, **changes):
    term, profile, mu, half, points = SOLITONS[name]
    state = f"{profile} * exp(i*(x - t/2 - {mu}*t))"
    return Case(
        grid=box((half, points)),
        define={"n": "abs(psi)^2", "u": "x - t"},
        equation={"nonlinear": term, "initial": state, "exact": state},
        time={"end": 1, "steps": 25},
        method={"stencil_radius": 16},
    ).replace({key.replace("__", "."): value for key, value in changes.items()})


@pytest.mark.parametrize("name", SOLITONS)
def test_a_soliton_and_its_energy(name):
    summary, (norm, at_rest) = mpi_tdse.run(soliton(name)), NORMS_AND_ENERGIES[name]
    assert summary.e2 < 1e-7
    assert summary.norm == pytest.approx(norm, abs=1e-10)
    assert summary.energy == pytest.approx(at_rest / norm + 0.5, abs=1e-9)


@pytest.mark.parametrize("name", SOLITONS)
def test_a_soliton_is_the_ground_state(name):
    norm, at_rest = NORMS_AND_ENERGIES[name]
    case = soliton(name, equation__norm=norm, equation__initial="exp(-x^2/4)")
    found = mpi_tdse.ground(case, from_initial=True)
    assert found.energies[0] == pytest.approx(at_rest / norm, abs=1e-9)
    assert found.chemical_potential == pytest.approx(SOLITONS[name][2], abs=1e-8)


@pytest.mark.parametrize(("order", "steps"), [(1, [20, 40]), (2, [8, 16]), (3, [8, 12])])
def test_the_order_in_time(order, steps):
    case = soliton("cubic-quintic", method__pade_order=order, grid=box((40, 481)))
    errors = [mpi_tdse.run(case.replace({"time.steps": n})).e2 for n in steps]
    assert fitted_order(steps, errors) == pytest.approx(2 * order, abs=0.3)


@pytest.mark.mpi
def test_three_body_loss_with_a_ramp():
    """A uniform gas: dn/dt = −2t·n³, so 1/n² = 1 + 2t²."""
    case = Case(
        grid=box((0.5, 6), (0.5, 5), boundary="periodic"),
        equation={"initial": 1, "nonlinear": "3*abs(psi)^2 - i*t*abs(psi)^4"},
        time={"end": 1, "steps": 8},
        method={"stencil_radius": 1},
    )
    assert mpi_tdse.run(case).norm == pytest.approx(3**-0.5, abs=1e-8)


def first_observables(grid, density, convolution):
    equation = {"initial": f"sqrt({density})", "convolution": convolution, "normalize": True}
    case = Case(grid=grid, equation=equation, time={"end": 1e-4, "steps": 1})
    return next(iter(mpi_tdse.Simulation(case))).observables


GAUSSIAN, COULOMB = "exp(-x^2 - y^2 - z^2)", (2 * np.pi) ** -0.5


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("axes", "density", "kernel", "energy"),
    [
        ([(5, 25), (5.2, 24), (5, 26)], GAUSSIAN, "coulomb", COULOMB),
        ([(5, 25), (5.2, 24), (7, 26)], "exp(-x^2 - y^2 - z^2/2)", "dipolar", -0.005851140578),
        ([(5, 25), (5.2, 24)], "exp(-x^2 - y^2)", "coulomb", np.sqrt(np.pi / 8)),
        ([(5, 25), (5.2, 24)], "exp(-x^2 - y^2)", "2*pi/hypot(kx, ky)", np.sqrt(np.pi / 8)),
        # exp(−|x|/9), which reaches far beyond the box
        ([(5, 27)], "exp(-x^2)", "18/(1 + 81*kx^2)", special.erfcx(1 / 9 / np.sqrt(2)) / 2),
    ],
)
def test_the_energy_of_a_gaussian_has_no_images(axes, density, kernel, energy):
    seen = first_observables(box(*axes), density, {"kernel": kernel, "strength": 2})
    assert seen["convolution"] == pytest.approx(2 * energy, abs=2e-9)


def wave_energy(open_axes):
    """½∫n U∗n for the part cos z·exp(−ρ²) of the density, in a period of 2π along z."""
    if open_axes == 1:
        return np.pi * integrate.quad(lambda k: np.exp(-k * k / 2) / (k * k + 1), -20, 20)[0]
    return np.pi * integrate.quad(lambda k: k * np.exp(-k * k / 2) / (k * k + 1), 0, 20)[0]


@pytest.mark.parametrize("open_axes", [1, 2])
def test_images_count_along_periodic_axes_only(open_axes):
    boundaries = ["zero", "zero" if open_axes == 2 else "periodic", "periodic"]
    grid = box(
        (5.5, 27), (5.5, 26) if open_axes == 2 else (0.5, 4), (np.pi, 8), boundary=boundaries
    )
    profile = "exp(-x^2 - y^2)" if open_axes == 2 else "exp(-x^2)"
    energies = [
        first_observables(grid, f"{profile} * (1 + {depth}*cos(z))", {"kernel": "coulomb"})
        for depth in (0, 0.5)
    ]
    flat, wavy = (seen["convolution"] for seen in energies)
    assert wavy - flat == pytest.approx(0.25 * wave_energy(open_axes) / (2 * np.pi) ** 2, abs=1e-9)
    # The mean along the period: a line charge's −2 ln ρ, or a sheet's −2π|x|.
    mean = -(np.log(2) - np.euler_gamma) if open_axes == 2 else -2 * np.pi * np.sqrt(2 / np.pi)
    assert flat == pytest.approx(mean / (4 * np.pi), abs=1e-9)


@pytest.mark.slow
def test_the_schrodinger_newton_ground_state():
    case = Case(
        grid=box((24, 41), (24, 41), (24, 41)),
        equation={"convolution": {"kernel": "coulomb", "strength": -1}},
        method={"stencil_radius": 12, "tolerance": 1e-7},
    )
    found = mpi_tdse.ground(case)
    assert found.energies[0] == pytest.approx(-0.054256402614, abs=1e-7)
    assert found.chemical_potential == pytest.approx(-0.162769207842, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"equation__nonlinear": "x^2"}, "expression in psi"),
        ({"equation__nonlinear": "sqrt(n - 0.1)"}, "equation.nonlinear.*not finite"),
        ({"equation__potential": "n"}, "equation.potential.*equation.nonlinear"),
        ({"equation__convolution": "coulomb"}, "kernel = "),
        ({"equation__convolution": {"kernel": "coulomb"}}, "needs 2 or 3 axes"),
        ({"equation__convolution": {"kernel": "exp(-x^2)"}}, "Fourier transform"),
        ({"equation__convolution": {"kernel": "exp(-(kx - 1)^2)"}}, "real, even kernel"),
        ({"method__propagator": "chebyshev"}, "has a nonlinear term"),
    ],
)
def test_a_bad_term_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        mpi_tdse.check(soliton("cubic-quintic", **changes))


@pytest.mark.parametrize(("term", "words"), [("-i*n", "real"), ("real(psi^2)", "no energy")])
def test_ground_refuses_a_term_without_an_energy(term, words):
    with pytest.raises(InputError, match=f"equation.nonlinear.*{words}"):
        mpi_tdse.ground(soliton("cubic-quintic", equation__nonlinear=term))


@pytest.mark.parametrize(
    "changes",
    [{"equation.nonlinear": "-n + n^2/2 + (n > 5)"}, {"equation.convolution.kernel": "exp(-kx^4)"}],
)
def test_a_resume_notices_a_changed_term(changes, tmp_path):
    case = soliton("cubic-quintic", equation__convolution={"kernel": "exp(-kx^2)"}, time__steps=9)
    mpi_tdse.run(case, tmp_path / "r.h5", wall_time=0)
    with pytest.raises(InputError, match=r"equation\.(nonlinear|convolution) was"):
        mpi_tdse.run(case.replace(changes), tmp_path / "r.h5", resume=True)
    assert mpi_tdse.run(case, tmp_path / "r.h5", resume=True, wall_time=0).steps == 2


@pytest.mark.parametrize("propagator", ["pade", "split"])
def test_a_complex_array_in_a_nonlinear_term_is_its_formula(propagator):
    case = soliton("logarithmic", method__propagator=propagator, time__steps=6)
    formula = case.replace({"equation.nonlinear": "-i*exp(-x^2)*n"})
    loss = -1j * np.exp(-(case.axes[0].coordinates() ** 2))
    array = case.replace({"define.loss": loss, "equation.nonlinear": "loss*n"})
    assert mpi_tdse.run(array).norm == pytest.approx(mpi_tdse.run(formula).norm, abs=1e-11)
