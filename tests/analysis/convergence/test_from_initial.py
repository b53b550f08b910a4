"""`converge` studies the same local minimum as `ground --from-initial`."""

import pytest

from mpi_tdse import Case, converge


def test_the_error_is_that_of_the_state_near_the_initial_one():
    # Wells too far apart to tunnel. The upper one's lowest level is 3 + 1/2.
    case = Case(
        grid={"x": {"min": -16, "max": 16, "points": 81}},
        equation={
            "potential": "min((x + 8)^2 / 2, 3 + (x - 8)^2 / 2)",
            "initial": "exp(-(x - 8)^2)",
        },
        method={"stencil_radius": 2, "tolerance": 1e-8},
    )
    study = converge(case, from_initial=True)
    assert study.energies[0] == pytest.approx(3.5, abs=1e-2)
    assert study.error_estimate == pytest.approx(abs(study.energies[0] - 3.5), rel=0.1)
