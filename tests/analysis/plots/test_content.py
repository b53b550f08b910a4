"""What the pictures of a snapshot draw, against closed forms."""

from math import pi

import numpy as np
import pytest
from artists import assert_close, gauss, outline, packet_density, pixels
from matplotlib.colors import LogNorm

from mpi_tdse import Case, InputError, load_case, run


@pytest.mark.parametrize(
    ("name", "options", "t"),
    [
        ("packet", {}, 1),
        ("packet", {"time": 0.6}, 0.5),
        ("packet", {"snapshot": 0}, 0),
        ("packet", {"snapshot": -2}, 0.5),
        ("packet", {"at": {"t": (0, 0.7), "x": (2.1, -1.3)}}, 0.5),
        ("thinned", {}, 1),
        ("unfinished", {}, 0.5),
    ],
)
def test_density_between_the_grid_points_at_the_chosen_time(drawn, name, options, t):
    figure = drawn(name, **options)
    x, y, density = pixels(figure.axes[0])
    assert_close(density, packet_density(x, y, t))
    assert figure.get_suptitle().startswith(f"packet: t = {t:g}")
    assert ("unfinished" in figure.get_suptitle()) == (name == "unfinished")


def test_density_has_labels_a_colour_bar_and_true_proportions(drawn):
    (axes,) = drawn("packet", at={"x": (-2, 4), "y": (-2, 1)}).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$", "$y$")
    assert axes.get_xlim() == pytest.approx((-2, 4), abs=0.01)
    assert axes.get_box_aspect() == pytest.approx(0.5)
    assert axes.images[0].colorbar.ax.get_ylabel() == r"$|\psi|^2$"
    assert axes.images[0].get_clim() == pytest.approx((0, packet_density(1, -0.5, 1)), rel=1e-4)


def test_logarithmic_and_fixed_scales(drawn):
    (image,) = drawn("packet", log=True, peak=0.1).axes[0].images
    assert isinstance(image.norm, LogNorm)
    assert image.get_clim() == pytest.approx((1e-7, 0.1))
    assert "up to 0.217" in image.colorbar.ax.get_ylabel()
    assert drawn("packet", kind="cut", log=True).axes[0].get_yscale() == "log"


def test_a_file_thinned_beyond_its_waves_is_drawn_point_by_point(drawn):
    x, y, density = pixels(drawn("aliased", at={"x": (-8, 8)}).axes[0])
    assert density.shape == (12, 13)
    assert_close(density, packet_density(x, y, 1))
    with pytest.raises(InputError, match=r"output\.stride"):
        drawn("aliased", kind="momentum")


def test_absorbing_layers_are_left_out_unless_asked_for(drawn):
    assert drawn("open").axes[0].get_xlim() == pytest.approx((-6, 7), abs=0.02)
    assert drawn("open", at={"x": (-8, 9)}).axes[0].get_xlim() == pytest.approx((-8, 9), abs=0.02)


def test_periodic_and_wall_axes_are_interpolated_up_to_their_ends(drawn):
    x, y, density = pixels(drawn("ring", snapshot=0).axes[0])
    assert (x.max(), y.max()) == pytest.approx((2 * pi, pi))
    assert_close(density, (1.25 + np.cos(4 * x)) * np.sin(2 * y) ** 2, 1e-6)


def test_the_slit_shows_its_barrier_and_the_diffracted_wave(drawn, tmp_path):
    settings = {"method.propagator": "chebyshev", "time.steps": 1}
    run(load_case("single-slit", settings), tmp_path / "slit.h5")
    figure = drawn(tmp_path / "slit.h5")
    (axes,) = figure.axes
    (wall,) = outline(axes).values()
    assert np.abs(wall[:, 0]).max() == pytest.approx(0.05, abs=0.003)
    assert np.abs(wall[:, 1]).min() == pytest.approx(0.05, abs=0.003)
    figure.canvas.draw()
    rendered = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]

    def brightness(x, y):
        column, row = axes.transData.transform((x, y)).astype(int)
        return int(rendered[row, column].max())

    assert brightness(1.1, 0.9) < 10  # the background
    assert brightness(0, 0.9) > 70  # the barrier, far from the wave
    assert brightness(0.3, 0) > 220  # the central lobe
    assert brightness(0.2, 0.33) > 80 > 40 > brightness(0.2, 0.2)  # a side lobe, and the gap
    assert np.ptp(axes.get_xlim()) < 2.5  # closed in on the wave, from a box of 4


def test_a_narrow_peak_does_not_leave_a_wide_wave_in_the_dark(drawn, tmp_path):
    grid = {name: {"min": -20, "max": 20, "points": 81} for name in "xy"}
    initial = "sqrt(exp(-(x^2 + y^2)) + 0.01 * exp(-(x^2 + y^2) / 100))"
    case = Case(grid=grid, equation={"initial": initial}, time={"end": 1e-3, "steps": 1})
    run(case, tmp_path / "spike.h5")
    (image,) = drawn(tmp_path / "spike.h5").axes[0].images
    assert 0.01 < image.get_clim()[1] < 0.03
    assert "up to 1.01" in image.colorbar.ax.get_ylabel()


@pytest.mark.parametrize(("snapshot", "centre"), [(0, 4), (1, 5), (2, 6)])
def test_the_outline_follows_a_moving_potential(drawn, snapshot, centre):
    (wall,) = outline(drawn("moving", snapshot=snapshot, at={"x": (-3, 8)}).axes[0]).values()
    assert np.abs(wall[:, 0] - centre) == pytest.approx(0.8 * np.log(2) ** 0.125, abs=0.08)


def test_a_moving_potential_from_python_is_not_drawn_where_it_no_longer_is(drawn, tmp_path):
    equation = {"initial": "exp(-x^2)", "potential": lambda x, t: np.exp(-((x - t) ** 2))}
    grid = {"x": {"min": -6, "max": 6, "points": 41}}
    run(Case(grid=grid, equation=equation, time={"end": 0.2, "steps": 2}), tmp_path / "f.h5")
    assert drawn(tmp_path / "f.h5", snapshot=0).axes[1].get_visible()
    assert not drawn(tmp_path / "f.h5", snapshot=2).axes[1].get_visible()


def test_one_dimension_is_drawn_in_space_and_time(drawn):
    curve, diagram, potential = drawn("swing").axes
    x, density = curve.lines[0].get_data()
    assert_close(density, gauss(x, 2 * np.cos(60), 1), 1e-4)
    assert_close(potential.lines[0].get_ydata(), 0.75 * x**2, 1e-3)
    mesh = diagram.collections[0]
    corners = mesh.get_coordinates()
    x = (corners[0, 1:, 0] + corners[0, :-1, 0]) / 2
    stored = np.floor(np.linspace(0, 403, 9) + 0.5) * 20 / 403
    t = np.interp(np.arange(401) / 50, np.arange(9), stored)[:, None]
    assert np.all((corners[:-1, :1, 1] < t) & (t < corners[1:, :1, 1]))
    assert_close(mesh.get_array()[::50], gauss(x, 2 * np.cos(3 * t[::50]), 1), 1e-4)
    # The packet swings to and fro more than once between two snapshots.
    assert_close(mesh.get_array(), gauss(x, 2 * np.cos(3 * t), 1), 2e-3)


def test_three_dimensions_are_projected_along_each_axis(drawn):
    panels = drawn("ball", snapshot=0).axes
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in panels] == [
        "$x$$y$",
        "$x$$z$",
        "$y$$z$",
    ]
    for axes, height, obstacle in zip(panels, (0, 1, 1), [(4, -3), (4, 0), (-3, 0)], strict=True):
        across, up, density = pixels(axes)
        assert_close(density, gauss(across, 0, 1) * gauss(up, height, 1), 2e-3)
        (edge,) = outline(axes).values()
        assert np.hypot(*(edge - obstacle).T) == pytest.approx(1.5, abs=0.35)


def test_a_slice_between_the_planes_of_the_grid(drawn):
    figure = drawn("ball", snapshot=0, at={"y": 0.7})
    x, z, density = pixels(figure.axes[0])
    assert_close(density, gauss(x, 0, 1) * gauss(0.7, 0, 1) * gauss(z, 1, 1), 2e-3)
    assert figure.get_suptitle() == "ball: t = 0, y = 0.7"


@pytest.mark.parametrize(
    ("name", "phase"), [("packet", lambda x, y: 2 * x - y), ("ball", lambda x, y: x - 0.5)]
)
def test_phase_is_hue_and_amplitude_is_brightness(drawn, name, phase):
    (axes,) = drawn(name, kind="phase", snapshot=0).axes
    x, y, angle = pixels(axes)
    brightness = axes.images[0].get_alpha()
    amplitude = np.exp(-((0.8 if name == "packet" else 1) ** 2 * x**2 + y**2) / 2)
    assert_close(brightness, amplitude, 2e-3)
    assert_close(brightness * np.exp(1j * angle), amplitude * np.exp(1j * phase(x, y)), 2e-3)
    assert np.allclose(axes.images[0].cmap(0.0), axes.images[0].cmap(1.0), atol=1e-6)


def test_phase_along_a_line(drawn):
    (axes,) = drawn("packet", kind="phase", snapshot=0, at={"y": 0.5, "x": (-3, 3)}).axes
    x, density = axes.lines[0].get_data()
    assert_close(density, packet_density(x, 0.5, 0))
    assert_close(np.exp(1j * axes.collections[0].get_array()), np.exp(1j * (2 * x - 0.5)), 1e-4)


@pytest.mark.parametrize("name", ["packet", "thinned"])
def test_momentum_density_is_centred_at_hbar_k(drawn, name):
    px, py, density = pixels(drawn(name, kind="momentum").axes[0])
    assert_close(density, gauss(px, 4, 1.6) * gauss(py, -2, 2), 1e-4)
    assert density.sum() * np.diff(px)[0, 0] * np.diff(py.T)[0, 0] == pytest.approx(1, abs=1e-3)


def test_momentum_in_one_dimension_and_in_a_chosen_range(drawn):
    p, density = drawn("swing", kind="momentum", at={"px": (-1, 3)}).axes[0].lines[0].get_data()
    assert (p[0], p[-1]) == (-1, 3)
    assert_close(density, gauss(p, -np.sin(60), 0.5), 1e-4)


def test_momentum_in_three_dimensions(drawn):
    panels = drawn("ball", kind="momentum", snapshot=0).axes
    for axes, centre in zip(panels, [(1, 0), (1, -0.5), (0, -0.5)], strict=True):
        across, up, density = pixels(axes)
        assert_close(density, gauss(across, centre[0], 1) * gauss(up, centre[1], 1), 1e-4)


def test_momentum_is_discrete_on_a_periodic_axis(drawn):
    px, _, density = pixels(drawn("ring", kind="momentum", snapshot=0).axes[0])
    assert px[0] == pytest.approx(np.round(px[0]))
    weights = dict(zip(np.round(px[0]), density.sum(axis=0) / density.sum(), strict=True))
    assert (weights[3], weights[-1]) == pytest.approx((0.8, 0.2))


def test_momentum_of_a_part_of_space_has_that_parts_probability(drawn):
    figure = drawn("swing", kind="momentum", snapshot=0, at={"x": (2.1, 9), "px": (-7, 7)})
    p, density = figure.axes[0].lines[0].get_data()
    part = gauss(np.arange(2.25, 9, 0.25), 2, 1).sum() * 0.25
    assert np.trapezoid(density, p) == pytest.approx(part, rel=1e-4)


@pytest.mark.parametrize(
    ("at", "place", "label"),
    [
        ({}, lambda s: (s, -0.5), "$x$"),
        ({"x": 1.2345}, lambda s: (1.2345, s), "$y$"),
        (
            {"x": (-2, 4), "y": (3, -5)},
            lambda s: (-2 + 0.6 * s, 3 - 0.8 * s),
            "distance from (-2, 3) towards (4, -5)",
        ),
    ],
)
def test_a_cut_along_any_line(drawn, at, place, label):
    axes = drawn("packet", kind="cut", at=at).axes[0]
    position, density = axes.lines[0].get_data()
    assert_close(density, packet_density(*place(position), 1))
    assert axes.get_xlabel() == label


def test_a_cut_through_three_dimensions(drawn):
    at = {"x": (-1, 1), "y": (2, -2), "z": (-1, 3)}
    s, density = drawn("ball", kind="cut", snapshot=0, at=at).axes[0].lines[0].get_data()
    assert_close(density, gauss(s, 3, 1) / pi, 2e-3)
