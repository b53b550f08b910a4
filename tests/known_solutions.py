"""Small cases with exact solutions, resolved to about 1e-9, for spoiling one setting at a time."""

from math import pi

from mpi_tdse.case import Case


def axis(half, points, **more):
    return {"min": -half, "max": half, "points": points, **more}


def _case(grid, exact, end, steps, define=None, **equation):
    return Case(
        grid=grid,
        define=define,
        equation={"initial": exact, "exact": exact, **equation},
        time={"end": end, "steps": steps},
        output={"snapshots": 2},
    )


def oscillator():
    return _case(
        {"x": axis(10, 161)}, "oscillator(x, t, n=1, center=2)", 3, 40, potential="x^2 / 2"
    )


def rotated():
    return _case(
        {"x": axis(7, 67), "y": axis(7.5, 70)},
        "oscillator(u, t, omega=1.5, center=0.5) * oscillator(v, t, k=1)",
        0.5,
        8,
        define={"u": "0.8*x + 0.6*y", "v": "0.8*y - 0.6*x"},
        potential="(2.25*u^2 + v^2) / 2",
    )


def rotated_in_3d():
    return _case(
        {"x": axis(5, 15), "y": axis(5, 16), "z": axis(5, 14)},
        "oscillator(u, t, omega=1.5) * oscillator(y, t, k=0.5) * oscillator(v, t)",
        0.2,
        1,
        define={"u": "0.8*x + 0.6*z", "v": "0.8*z - 0.6*x"},
        potential="(2.25*u^2 + y^2 + v^2) / 2",
    )


def free(half=16, points=321, **boundary):
    return _case({"x": axis(half, points, **boundary)}, "free_packet(x, t, k=3)", 1, 30)


def leaving(layer):
    grid = {"x": axis(8 + layer, round(20 * (8 + layer)) + 1, boundary="absorbing", layer=layer)}
    return _case(grid, "free_packet(x, t, k=6)", 1.5, 80)


def driven():
    """The ground state follows q = sin t − sin(2t)/2, and its phase is the classical action."""
    return _case(
        {"x": axis(10, 161)},
        "pi^-0.25 * exp(-(x - q)^2/2 + 1j*(p*(x - q) + action - t/2))",
        2,
        20,
        define={
            "q": "sin(t) - sin(2*t)/2",
            "p": "cos(t) - cos(2*t)",
            "action": "p*q/2 + 0.375*(sin(t) - sin(3*t)/3) - 0.1875*(t - sin(4*t)/4)",
        },
        potential="x^2/2 - 1.5*x*sin(2*t)",
    )


def soliton():
    return _case({"x": axis(24, 385)}, "exp(1j*x) / cosh(x - t)", 1, 16, interaction=-1)


def fed():
    """A source that makes the ground state swell as sin 3t, from nothing."""
    return _case(
        {"x": axis(8, 101)},
        "sin(3*t) * oscillator(x, t)",
        1,
        10,
        potential="x^2 / 2",
        source="3j * cos(3*t) * oscillator(x, t)",
    )


def ring():
    return _case(
        {"x": axis(pi, 64, boundary="periodic")}, "exp(4j*x - 8j*t) + exp(-1j*x - 0.5j*t)", 1, 30
    )


def well():
    return _case(
        {"x": {"min": 0, "max": "pi", "points": 49, "boundary": "wall"}},
        "sin(5*x) * exp(-12.5j*t) + sin(2*x) * exp(-2j*t)",
        1,
        40,
    )


def barrier(potential="where(abs(x) < 0.53, 4, 0)"):
    """No exact solution: a packet meets a square barrier."""
    return Case(
        grid={"x": axis(24, 201)},
        equation={
            "potential": potential,
            "initial": "free_packet(x, 0, alpha=0.8, center=-5, k=3)",
        },
        time={"end": 2, "steps": 30},
        output={"snapshots": 2},
    )
