"""A result's momenta, vortices and table, as numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracle import box

import mpi_tdse


@pytest.fixture
def start(tmp_path):
    def write(grid, **tables):
        mpi_tdse.run(
            mpi_tdse.Case(grid=grid, time={"end": 1e-3, "steps": 2}, **tables), tmp_path / "r.h5"
        )
        return mpi_tdse.open_result(tmp_path / "r.h5")

    return write


def test_the_momenta_of_a_packet(start):
    equation = {"hbar": 2, "initial": "exp(-x^2/2 - 2*y^2 + 3j*x) * sqrt(2/pi)"}
    with start(box((8, 81), (5, 70)), equation=equation) as result:
        momenta, density = result.momentum(0)
    px, py = np.meshgrid(*momenta.values(), indexing="ij")
    assert density == pytest.approx(
        np.exp(-((px - 6) ** 2) / 4 - py**2 / 16) / (8 * np.pi), abs=1e-9
    )


def test_the_places_and_charges_of_vortices(start):
    pair = "(x - 0.73 + 1j*(y - 0.2)) * (x + 1.1 - 1j*(y + 0.45)) * exp(-(x^2 + y^2)/4)"
    with start(
        box((8, 65), (7, 60)), components={"a": {"initial": "exp(-x^2)"}, "b": {"initial": pair}}
    ) as result:
        positions, charges = result.vortices(0, "b")
        assert len(result.vortices().charges) == 0
    assert positions == pytest.approx(np.array([[-1.1, -0.45], [0.73, 0.2]]), abs=1e-3)
    assert charges.tolist() == [-1, 1]


def test_the_observables_as_a_table(start, tmp_path):
    with start(box((8, 81)), equation={"initial": "exp(-x^2 + 2j*x)"}) as result:
        table = np.genfromtxt(
            mpi_tdse.export(result, tmp_path / "r.csv"), delimiter=",", names=True
        )
        assert (table["px"] == result.observables["px"]).all()
        assert (table["autocorrelation_imag"] == result.observables["autocorrelation"].imag).all()


def test_every_surface_is_drawn_on_the_scale_of_the_state(start):
    surfaces = {
        "X": {"potential": "x^4", "initial": "exp(-x^2)"},
        "A": {"potential": "3 + exp(-2*x)"},
    }
    with start(box((6, 81)), components=surfaces) as result:
        mpi_tdse.plot(result, ax=(axes := Figure().subplots()), kind="cut")
    twin = axes.figure.axes[1]
    assert len(twin.lines) == 2
    assert 3 < twin.get_ylim()[1] < 10


def test_projections_have_one_scale(start):
    with start(
        box((6, 25), (3, 13), (2, 9)), equation={"initial": "exp(-x^2 - y^2 - z^2)"}
    ) as result:
        mpi_tdse.plot(result, ax=(panels := Figure().subplots(1, 3)))
    assert [axes.get_box_aspect() for axes in panels] == pytest.approx(
        [1 / 2, 1 / 3, 2 / 3], rel=0.02
    )


def test_a_spectrum_by_harmonic_order(tmp_path):
    case = mpi_tdse.Case(
        grid=box((8, 61)),
        define={"omega": 0.5},
        equation={"potential": "x^2/2", "initial": "oscillator(x, 0, center=1)"},
        time={"end": 100, "steps": 400},
    )
    mpi_tdse.run(case, tmp_path / "r.h5")
    found = mpi_tdse.spectrum(tmp_path / "r.h5", of="x", harmonics="omega", at={"order": (1, 4)})
    axes = found.draw(Figure().subplots())
    assert (axes.get_xlabel(), axes.get_xlim()) == (
        "harmonic order",
        pytest.approx((1, 4), abs=0.01),
    )
    assert found.abscissa[found.density.argmax()] == pytest.approx(2, abs=0.01)
