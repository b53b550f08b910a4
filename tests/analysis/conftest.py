"""Small result files with known contents, each made once, and the figures drawn from them."""

from functools import cache

import pytest

from mpi_tdse import Case, Simulation, ground, open_result, run
from mpi_tdse.analysis.plots.drawing import Drawing
from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.analysis.plots.source import Source


def axis(low, high, points, **more):
    return {"min": low, "max": high, "points": points, **more}


# ħ = 2 and m = 4, so that a forgotten ħ shows. The momentum is (4, −2), the velocity (1, −1/2).
PACKET = Case(
    name="packet",
    grid={"x": axis(-8, 9, 52), "y": axis(-7, 6, 45)},
    equation={
        "hbar": 2,
        "mass": 4,
        "initial": "free_packet(x, 0, alpha=0.8, k=2) * free_packet(y, 0, alpha=1, k=-1)",
    },
    time={"end": 1, "steps": 10},
    output={"snapshots": 3},
)
# A coherent state of mean level 2, with ħω = 1.5.
SWING = Case(
    name="swing",
    grid={"x": axis(-9, 9, 73)},
    equation={
        "hbar": 0.5,
        "mass": "1/6",
        "potential": "mass * 9 * x^2 / 2",
        "initial": "oscillator(x, 0, omega=3, center=2)",
    },
    time={"end": 20, "steps": 403},
    output={"snapshots": 9, "observe_every": 2},
    observables={"probability": "heaviside(x, 0.5)"},
)
BALL = Case(
    name="ball",
    grid={"x": axis(-6, 7, 29), "y": axis(-6, 6, 27), "z": axis(-5, 7, 25)},
    equation={
        "potential": "(hypot(hypot(x - 4, y + 3), z) < 1.5) / 1e9",
        "initial": "pi^-0.75 * exp(-(x^2 + y^2 + (z - 1)^2) / 2 + 1j * (x - z/2))",
    },
    time={"end": 0.01, "steps": 1},
)
RING = Case(
    name="ring",
    grid={"x": axis(0, "2*pi", 24, boundary="periodic"), "y": axis(0, "pi", 19, boundary="wall")},
    equation={"initial": "(exp(3j*x) + 0.5 * exp(-1j*x)) * sin(2*y)"},
    time={"end": 0.01, "steps": 1},
)
TRAP = Case(
    name="trap",
    grid={"x": axis(-6, 6, 37), "y": axis(-5, 5, 35)},
    equation={"potential": "(x^2 + 2.25 * y^2) / 2"},
)
SCREEN = PACKET.replace({"equation.potential": "5 * exp(-((x - 4 - 2*t) / 0.8)^8)"})
CASES = {
    "packet": PACKET,
    "swing": SWING,
    "ball": BALL,
    "ring": RING,
    "moving": SCREEN.replace({"method.pade_order": 1, "output.stride": [1, 2]}),
    "seldom": SWING.replace({"output.observe_every": 20}),
    "thinned": PACKET.replace(
        {"grid.x.points": 103, "output.stride": [2, 1], "output.compress": True}
    ),
    "aliased": PACKET.replace({"output.stride": 4}),
    "open": PACKET.replace({"grid.x.boundary": "absorbing", "grid.x.layer": 2}),
}


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """The path of a result file, by its name in CASES or below."""
    folder = tmp_path_factory.mktemp("results")

    @cache
    def made(name):
        path = folder / f"{name}.h5"
        if name in CASES:
            run(CASES[name], path)
        elif name == "unfinished":
            for state in Simulation(PACKET, path):
                if state.step == 7:
                    break
        else:
            cases = {"trap": TRAP, "ladder": SWING}
            ground(cases[name], 3, output=path)
        return path

    return made


@pytest.fixture
def drawn(result):
    """The figure of a named result or of a path, with the options of a Request."""

    def figure(name, **options):
        with open_result(result(name) if isinstance(name, str) else name) as opened:
            return Drawing(Source(opened), Request(**options)).figure

    return figure
