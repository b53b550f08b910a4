"""The keys of graded, cylindrical and spherical grids, and what is refused."""

import numpy as np
import pytest

from mpi_tdse import Case, InputError, check
from mpi_tdse.case.reader import parse_case

X = {"min": -4, "max": 6, "points": 30}
R, THETA = {"max": 5, "points": 20}, {"points": 4}


def test_the_points_fill_whole_elements_and_follow_the_grading():
    case = Case(
        grid={"x": X | {"grading": "1 + abs(x)", "points": 400, "breaks": ["-w"]}}, define={"w": 2}
    )
    edges = case.axes[0].coordinates()[::8]
    assert (case.shape, edges[0], edges[-1]) == ((401,), -4, 6)
    assert -2 in edges
    ratios = np.diff(edges) / (1 + np.abs(edges[1:] + edges[:-1]) / 2)
    assert ratios == pytest.approx(ratios.mean(), rel=0.12)  # each segment has whole elements
    assert Case(grid={"r": R}, method={"element_order": 3}).shape == (21,)


@pytest.mark.parametrize(
    "tables",
    [
        {"grid": {"x": X | {"breaks": [0], "boundary": ["wall", "absorbing"], "layer": 4}}},
        {"grid": {"r": R, "theta": THETA}, "equation": {"vector_potential": {"z": "sin(t)"}}},
        {"grid": {"rho": R, "z": X}, "equation": {"mass": "1 + r", "angular_momentum": -2}},
    ],
)
def test_a_case_is_the_same_from_its_text_and_from_its_axes(tables):
    case = Case(**tables)
    assert parse_case(case.to_toml()) == case
    assert Case(grid=case.grid, equation=tables.get("equation")).axes == case.axes


def test_a_definition_hides_a_derived_coordinate():
    case = Case(grid={"r": R, "theta": THETA}, define={"z": 2}, equation={"interaction": "z"})
    assert case.equation.interaction == 2


def test_a_graded_axis_has_no_spacing():
    with pytest.raises(InputError, match="no single spacing"):
        _ = Case(grid={"r": R}).cell_volume


@pytest.mark.parametrize(
    ("grid", "changes", "message"),
    [
        (
            {"x": X | {"grading": "abs(x)"}},
            {},
            r"grid.x.grading: it is .* Keep it positive|double precision",
        ),
        ({"r": R | {"grading": "r"}}, {}, "grid.r.grading: it is 0 at r = 0"),
        ({"x": X | {"grading": "1 + t"}}, {}, "formula in x alone"),
        ({"x": X | {"breaks": [7]}}, {}, "the break at 7 must lie inside the range"),
        ({"x": X | {"boundary": ["wall", "periodic"]}}, {}, "joins both ends"),
        (
            {"x": X | {"boundary": "absorbing", "layer": 0.2, "grading": 1}},
            {},
            "layer holds 2 points",
        ),
        ({"x": X, "theta": THETA}, {}, "This grid has x, theta"),
        ({"r": R, "phi": THETA}, {}, "angular_momentum"),
        ({"r": R | {"boundary": "periodic"}}, {}, "it is a radius"),
        ({"r": R | {"boundary": ["wall", "zero"]}}, {}, "the origin is no boundary"),
        ({"r": R, "theta": THETA | {"max": 1}}, {}, "runs from 0 to π"),
        (
            {"x": X},
            {"equation.mass": "x"},
            "equation.mass: it must be real and greater than 0.* x = -4",
        ),
        ({"x": X}, {"equation.mass": "2 + sin(t)"}, "cannot depend on t"),
        ({"x": X}, {"equation.angular_momentum": 1}, "needs the axis rho or r"),
        ({"r": R}, {"equation.angular_momentum": -1}, "it is l"),
        ({"r": R}, {"equation.potential": "x"}, "The grid's coordinates are r"),
        ({"r": R}, {"equation.vector_potential": {"z": 1}}, "Add the axis theta"),
        (
            {"r": R, "theta": THETA},
            {"equation.vector_potential": {"z": "r"}},
            "uniform and along z",
        ),
        ({"r": R, "theta": THETA}, {"detectors.d": {"theta": 1}}, "Use a sphere"),
        ({"rho": R, "z": X}, {"equation.rotation": 1}, "equation.angular_momentum"),
        (
            {"r": R},
            {"method.propagator": "split"},
            "'split' needs a uniform grid.* unequal spacings in r",
        ),
        ({"x": X}, {"equation.mass": "9 + x", "method.propagator": "split"}, "a mass that varies"),
        ({"r": R}, {"method.derivatives": "spectral"}, "'spectral' needs a uniform grid"),
        ({"r": R}, {"equation.convolution": {"kernel": "1"}}, "FFT needs equally spaced points"),
        ({"r": R}, {"output.stride": 2}, "stride 1"),
        ({"x": X | {"breaks": 0}}, {"equation.potential": "-1/abs(x)"}, "infinite at x = 0"),
    ],
)
@pytest.mark.mpi
def test_bad_input_gets_its_remedy(grid, changes, message):
    with pytest.raises(InputError, match=message):
        check(
            Case(grid=grid, equation={"initial": 1}, time={"end": 1, "steps": 1}).replace(changes)
        )
