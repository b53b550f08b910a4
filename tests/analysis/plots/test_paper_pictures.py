"""The user's own axes, smooth outlines, vortices, isosurfaces, and the time between snapshots."""

import base64
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from artists import assert_close, gauss, outline, packet_density, pixels
from matplotlib.figure import Figure

from mpi_tdse import Case, InputError, open_result, plot, run


@pytest.fixture
def still(tmp_path):
    """A file whose first snapshot is `initial`, on a grid of 41 × 37 points."""

    def made(initial, potential=0):
        grid = {"x": {"min": -6, "max": 6, "points": 41}, "y": {"min": -5, "max": 6, "points": 37}}
        equation = {"initial": initial, "potential": potential}
        run(Case(grid=grid, equation=equation, time={"end": 1e-4, "steps": 1}), tmp_path / "a.h5")
        return tmp_path / "a.h5"

    return made


def test_drawing_into_the_users_axes_leaves_their_figure_alone(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = Figure((5, 2))
    left, right = figure.subplots(1, 2)
    right.set_title("mine")
    assert plot(result("packet"), ax=left, title="(a)", cmap="viridis") is left
    with open_result(result("swing")) as opened:
        plot(opened, ax=right)
    x, y, density = pixels(left)
    assert_close(density, packet_density(x, y, 1))
    assert (left.get_title(), left.images[0].cmap.name) == ("(a)", "viridis")
    assert (right.get_title(), right.get_ylabel()) == ("mine", "$t$")
    assert (figure.get_suptitle(), *figure.get_size_inches()) == ("", 5, 2)
    assert figure.axes == [left, right]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["phase", "momentum", "cut", "spectrum", "observables"])
def test_every_kind_goes_into_the_users_axes(result, kind):
    axes = Figure().add_subplot()
    plot(result("swing"), ax=axes, kind=kind, observables=["x", "px"] * (kind == "observables"))
    assert len(axes.lines) == 1 + (kind == "observables")


def test_a_picture_of_several_panels_takes_a_list_of_axes(result):
    panels = Figure().subplots(1, 3)
    with pytest.raises(InputError, match="has 3 panels"):
        plot(result("trap"), ax=panels[0])
    with pytest.raises(InputError, match='projection="3d"'):
        plot(result("ball"), kind="isosurface", ax=panels[0])
    plot(result("trap"), ax=panels)
    assert [axes.get_title()[:7] for axes in panels] == ["state 0", "state 1", "state 2"]


def test_the_returned_path_displays_itself_and_a_pdf_has_no_type_3_fonts(result, tmp_path):
    picture = plot(result("packet"), tmp_path / "a.png", kind="cut")
    assert isinstance(picture, Path)
    assert picture == tmp_path / "a.png" == pickle.loads(pickle.dumps(picture))
    assert base64.b64decode(picture._repr_mimebundle_()["image/png"]) == picture.read_bytes()
    pdf = plot(result("packet"), tmp_path / "a.pdf", kind="cut").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


@pytest.mark.parametrize("height", [50, np.inf])
def test_a_disc_on_a_coarse_grid_has_a_round_outline(drawn, still, height):
    path = still("exp(-x^2 - y^2)", lambda x, y: 50 * (np.hypot(x, y) > 4))
    with h5py.File(path, "r+") as file:
        file["potential"][...] = np.where(file["potential"][...], height, 0)
    (edge,) = outline(drawn(path, at={"x": (-6, 6)}).axes[0]).values()
    assert np.hypot(*edge.T) == pytest.approx(4, abs=0.1)  # a third of the spacing
    # The staircase is 5% longer than the circle.
    assert np.hypot(*np.diff(edge, axis=0).T).sum() == pytest.approx(8 * np.pi, rel=0.012)
    x, potential = drawn(path, kind="cut", at={"y": 0}).axes[1].lines[0].get_data()
    assert np.isfinite(potential).all()
    assert np.abs(x[potential < potential.max() / 2]).max() == pytest.approx(4, abs=0.15)


def test_a_formula_places_the_outline_but_adds_no_wall_that_the_grid_missed(drawn, still):
    path = still("exp(-x^2 - y^2)", "50 * (hypot(x, y) > 4 or (0.1 < x < 0.2 and abs(y) < 1))")
    (edge,) = outline(drawn(path, at={"x": (-6, 6)}).axes[0]).values()
    assert np.hypot(*edge.T) == pytest.approx(4, abs=0.01)


def test_a_wall_one_point_thick_keeps_its_outline(drawn, still):
    path = still("exp(-x^2 - y^2)", lambda x, y: 50 * (abs(x - 3) < 0.1))
    (edge,) = outline(drawn(path, at={"x": (-6, 6)}).axes[0]).values()
    assert np.abs(edge[:, 0] - 3).max() < 0.15
    assert np.ptp(edge[:, 1]) > 10.9


@pytest.mark.parametrize("kind", ["density", "phase"])
def test_vortices_are_marked_with_their_sign(drawn, still, kind):
    zeros = "(x - 1.1 + i*(y - 0.4)) * (x + 0.7 - i*(y + 0.9)) * (x + 0.5 + i*(y - 1.3))"
    path = still(f"{zeros} * exp(-(x^2 + y^2) / 2.5 + i*x)")
    positive, negative = drawn(path, kind=kind, vortices=True).axes[0].lines
    assert positive.get_xydata() == pytest.approx(np.array([[-0.5, 1.3], [1.1, 0.4]]), abs=0.02)
    assert negative.get_xydata() == pytest.approx(np.array([[-0.7, -0.9]]), abs=0.02)


def test_nodal_lines_and_the_noise_far_out_are_no_vortices(drawn, still):
    path = still("(1 - x^2 - y^2) * (x - y/3) * exp(-x^2 - y^2 + 0.3j)")
    lines = drawn(path, vortices=True, snapshot=0).axes[0].lines
    assert [len(line.get_xdata()) for line in lines] == [0, 0]


def test_the_isosurface_of_a_gaussian_is_a_sphere(drawn, monkeypatch):
    from mpi_tdse.analysis.plots import isosurface

    surfaces, original = [], isosurface.Poly3DCollection

    def recorded(triangles, **options):
        surfaces.append((triangles, options["facecolors"][:, 3] == 1))
        return original(triangles, **options)

    monkeypatch.setattr(isosurface, "Poly3DCollection", recorded)
    level, at = np.pi**-1.5 * np.exp(-4), {"x": (-3, 6), "y": (-5, 3)}
    figure = drawn("ball", kind="isosurface", snapshot=0, level=level, at=at)
    assert figure.axes[0].get_zlim() == pytest.approx((-2, 4), abs=0.2)
    ((triangles, opaque),) = surfaces
    assert np.linalg.norm(triangles[opaque] - (0, 0, 1), axis=-1) == pytest.approx(2, abs=0.02)
    assert np.linalg.norm(triangles[~opaque] - (4, -3, 0), axis=-1) == pytest.approx(1.4, abs=0.3)
    assert "enclosing 95%" in figure.get_suptitle()  # erf(2) − 4e⁻⁴/√π


def test_between_snapshots_a_packet_goes_round_a_ring(drawn, tmp_path):
    case = Case(
        grid={"x": {"min": -10, "max": 10, "points": 100, "boundary": "periodic"}},
        equation={"initial": "free_packet(x, 0, k=4)", "mass": 2},
        time={"end": 8, "steps": 80},
    )
    run(case, tmp_path / "a.h5")
    x, t = np.linspace(-10, 10, 720), np.linspace(0, 8, 401)[:, None]
    exact = sum(gauss(x + turn, 2 * t, np.hypot(1, t / 2)) for turn in (0, 20))
    assert_close(drawn(tmp_path / "a.h5").axes[1].collections[0].get_array(), exact, 0.03)


def test_between_snapshots_two_packets_fly_apart_and_do_not_fade(drawn, tmp_path):
    initial = "0.8 * free_packet(x, 0, center=4, k=3) + 0.6 * free_packet(x, 0, center=-4, k=-2)"
    case = Case(
        grid={"x": {"min": -25, "max": 30, "points": 221}},
        equation={"initial": initial},
        time={"end": 3, "steps": 60},
        output={"snapshots": 5},
    )
    run(case, tmp_path / "a.h5")
    mesh = drawn(tmp_path / "a.h5", at={"x": (0, 20)}).axes[1].collections[0]
    x, t = np.linspace(0, 20, 720), np.linspace(0, 3, 401)[:, None]
    assert_close(mesh.get_array(), 0.64 * gauss(x, 4 + 3 * t, np.hypot(1, t)), 0.07)
