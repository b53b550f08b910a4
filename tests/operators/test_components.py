"""Coupled components, against exact solutions and Tully's models."""

import json

import numpy as np
import pytest
from oracle import box, final_state, fitted_order, mesh
from runs import alone, assert_same_results

import mpi_tdse
from mpi_tdse import Case, InputError, open_result
from mpi_tdse.parallel.communicator import Communicator


def changed(case, changes):
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def rabi(**changes):
    case = Case(
        grid=box((7, 45)),
        equation={"potential": "x^2/2"},
        components={
            "up": {"initial": "oscillator(x, 0)", "potential": 0.375},
            "down": {"potential": -0.375},
        },
        couplings={"up": {"down": 0.5}},
        time={"end": 3, "steps": 12},
        method={"stencil_radius": 12},
    )
    return changed(case, changes)


def manakov(**changes):
    soliton = "sech(x - t + 2) * exp(i*x)"
    first, second = f"cos(t/2) * {soliton}", f"-i*sin(t/2) * {soliton}"
    case = Case(
        grid=box((25, 251)),
        equation={"interaction": -1},
        components={
            "a": {"initial": first, "exact": first},
            "b": {"initial": second, "exact": second},
        },
        couplings={"a": {"b": 0.5}},
        time={"end": 2, "steps": 20},
        method={"stencil_radius": 16},
    )
    return changed(case, changes)


@pytest.mark.mpi
@pytest.mark.parametrize("propagator", ["pade", "chebyshev"])
def test_rabi_oscillations(propagator):
    summary = mpi_tdse.run(rabi(method__propagator=propagator))
    seen = summary.observables
    assert seen["down.norm"] == pytest.approx(0.64 * np.sin(0.625 * 3) ** 2, abs=1e-9)
    assert seen["norm"] == pytest.approx(1, abs=1e-11)
    assert seen["energy"] == pytest.approx(0.875, abs=1e-9)
    assert summary.warnings == ()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"equation__interaction": 0, "equation__nonlinear": "-abs(a)^2 - abs(b)^2"},
        {
            "equation__interaction": 0,
            "equation__nonlinear": "-abs(psi)^2",
            "components__a__nonlinear": "-abs(b)^2",
            "components__b__nonlinear": "-abs(a)^2",
        },
        {"equation__interaction": 0, "equation__nonlinear": "-abs(psi)^2"}
        | {"couplings__a__b": "0.5 - a*conj(b)"},
    ],
    ids=["interaction", "shared", "own", "in the coupling"],
)
def test_the_manakov_soliton_however_it_is_written(changes):
    summary = mpi_tdse.run(manakov(**changes))
    assert summary.e2 < 2e-8
    assert summary.energy == pytest.approx(1 / 3, abs=1e-8)
    assert summary.energy_drift < 1e-9


@pytest.mark.parametrize(("order", "steps"), [(1, [20, 40]), (2, [8, 16]), (3, [6, 9])])
def test_the_order_in_time(order, steps):
    errors = [mpi_tdse.run(manakov(method__pade_order=order, time__steps=n)).e2 for n in steps]
    assert fitted_order(steps, errors) == pytest.approx(2 * order, abs=0.3)


def adiabatic_densities(case, diagonal, coupling):
    """On the lower and the upper surface at the end."""
    matrices = np.moveaxis([[diagonal, coupling], [coupling, -diagonal]], -1, 0)
    states = np.linalg.eigh(matrices)[1]
    return np.abs(np.einsum("xcs,cx->sx", states, final_state(case))) ** 2 * case.cell_volume


def test_tullys_simple_avoided_crossing():
    case = Case(
        grid=box((50, 2000)),
        define={"v": "0.01*sign(x)*(1 - exp(-1.6*abs(x)))"},
        equation={"mass": 2000, "normalize": True},
        components={
            "a": {"potential": "v", "initial": "exp(-(x + 10)^2 + 20j*x)"},
            "b": {"potential": "-v"},
        },
        couplings={"a": {"b": "0.005*exp(-x^2)"}},
        time={"end": 2500, "steps": 2},
        method={"propagator": "chebyshev", "stencil_radius": 16},
    )
    (x,) = mesh(case)
    diagonal = 0.01 * np.sign(x) * (1 - np.exp(-1.6 * abs(x)))
    transmitted = adiabatic_densities(case, diagonal, 0.005 * np.exp(-(x**2)))[:, x > 0].sum(1)
    assert transmitted == pytest.approx([0.507656, 0.492344], abs=2e-6)


@pytest.mark.slow
def test_tullys_extended_coupling():
    case = Case(
        grid=box((150, 5000)),
        equation={"mass": 2000, "normalize": True},
        components={
            "a": {"potential": 6e-4},
            "b": {"potential": -6e-4, "initial": "exp(-(x + 20)^2/4 + 10j*x)"},
        },
        couplings={"a": {"b": "where(x < 0, 0.1*exp(0.9*x), 0.1*(2 - exp(-0.9*x)))"}},
        time={"end": 8000, "steps": 4},
        method={"propagator": "chebyshev", "stencil_radius": 24},
    )
    (x,) = mesh(case)
    coupling = np.where(x < 0, 0.1 * np.exp(-0.9 * abs(x)), 0.1 * (2 - np.exp(-0.9 * abs(x))))
    lower, upper = adiabatic_densities(case, 6e-4 + 0 * x, coupling)
    found = [lower[x > 0].sum(), lower[x < 0].sum(), upper[x < 0].sum()]
    assert found == pytest.approx([0.70056, 0.08976, 0.20968], abs=2e-5)


@pytest.mark.mpi
def test_the_levels_of_coupled_oscillators():
    found = mpi_tdse.ground(rabi(couplings__up__down="0.3 + 0.4j"), 3)
    assert found.energies == pytest.approx([-0.125, 0.875, 1.125], abs=1e-8)


def test_components_without_a_coupling_keep_their_norms(tmp_path):
    """Each has its own mass, and so its own trap and width."""
    case = Case(
        grid=box((8, 81)),
        equation={"potential": "mass * x^2/2"},
        components={
            "light": {"initial": "3 * oscillator(x - 1, 0)"},
            "heavy": {"initial": "oscillator(x + 1, 0)", "mass": "2*mass", "potential": 1},
        },
        time={"end": 1, "steps": 4},
        method={"stencil_radius": 14},
    )
    found = mpi_tdse.ground(case, output=tmp_path / "g.h5")
    assert (np.abs(found.gather()) ** 2).sum(1) * case.cell_volume == pytest.approx([9, 1])
    assert found.energies[0] == pytest.approx(0.6, abs=1e-9)
    assert found.chemical_potentials == pytest.approx({"light": 0.5, "heavy": 1.5}, abs=1e-9)
    start = {"equation.initial": tmp_path / "g.h5"}
    start |= {f"components.{name}.initial": None for name in case.components}
    seen = mpi_tdse.run(case.replace(start)).observables
    assert seen["heavy.x_spread"] == pytest.approx(0.5, abs=1e-8)
    assert seen["x_spread"] == pytest.approx(np.sqrt(0.9 * 0.5 + 0.1 * 0.25), abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("output", [{}, {"stride": 2, "compress": True}])
def test_a_file_with_components_resumes_on_other_ranks(output, mpi_tmp_path):
    case = rabi(time__steps=3, time__end=0.5, output=output, observables={"right": "x > 0"})
    path = mpi_tmp_path / "r.h5"
    whole = mpi_tmp_path / f"whole-{Communicator().rank}.h5"
    mpi_tdse.run(case, whole, comm=alone())
    assert not mpi_tdse.run(case, path, wall_time=0).finished
    with pytest.raises(InputError, match=r"couplings\.up\.down was 0\.5"):
        mpi_tdse.run(changed(case, {"couplings__up__down": 0.6}), path, resume=True)
    mpi_tdse.run(case, path, resume=True)
    assert_same_results(path, whole)
    with open_result(path) as result:
        assert result.psi.shape == (4, 2, 23 if output else 45)
        assert result.attributes["format_version"] == 2
        assert json.loads(result.attributes["components"]) == ["up", "down"]
        seen = result.observables
    assert seen["right"] == pytest.approx(seen["up.right"] + seen["down.right"])


def test_converge_info_and_plot_take_components(tmp_path):
    case = manakov(method__pade_order=2, time__steps=10, time__end=1, grid__x__points=161)
    study = mpi_tdse.converge(case)
    assert study.error_estimate == pytest.approx(study.e2, rel=0.3)
    mpi_tdse.run(case, tmp_path / "r.h5")
    assert "a, b" in str(mpi_tdse.info(tmp_path / "r.h5"))
    mpi_tdse.plot(tmp_path / "r.h5", output=tmp_path / "r.png")
    assert (tmp_path / "r.png").stat().st_size > 10_000


def test_a_warning_names_the_component():
    (warning,) = mpi_tdse.check(rabi(components__down__initial="exp(-(x - 6)^2)")).warnings
    assert "down" in warning and "touches the edge" in warning


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"couplings__down__up": "0.5j"}, "couplings.down.up: it is not the complex conjugate"),
        ({"couplings__up__up": 1}, "components.up.potential"),
        ({"couplings__up__dwon": 1}, "Did you mean 'down'"),
        ({"couplings__up__down": np.zeros(3)}, r"couplings.up.down: the array has shape \(3,\)"),
        ({"couplings__up__down": "abs(psi)"}, "Use their names"),
        ({"couplings__up": 1}, "name both components"),
        ({"components__x": {}}, "that name has a meaning"),
        ({"components__up__potentail": 1}, "Did you mean 'potential'"),
        ({"components__up__potential": "1/x"}, "components.up.potential: it is infinite"),
        ({"components__up__initial": 0}, "zero on the whole grid"),
        ({"equation__initial": "exp(-x^2)"}, "each has its own"),
        ({"couplings__up__down": "abs(up)", "method__propagator": "chebyshev"}, "a linear eq"),
    ],
)
def test_a_bad_component_or_coupling_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        mpi_tdse.check(rabi(**changes))
