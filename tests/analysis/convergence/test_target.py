import known_solutions as known
import pytest

from mpi_tdse.analysis.convergence.study import converge
from mpi_tdse.case import load_case
from mpi_tdse.errors import InputError
from mpi_tdse.simulation.loop import run

COARSE = {"grid.x.points": 41, "time.steps": 5, "method.pade_order": 2}


def assert_reached_thriftily(case, target):
    found = converge(case.replace({"equation.exact": None}), target)
    assert found.obstacle is None
    better = found.better.replace({"equation.exact": case.equation.exact})
    assert run(better).e2 <= target
    assert better.method.propagator == case.method.propagator
    fewer = {f"grid.{axis.name}.points": int(0.7 * axis.points) for axis in better.axes}
    assert run(better.replace(fewer)).e2 > target
    return better


@pytest.mark.parametrize("target", [1e-4, 1e-6, 1e-8])
def test_a_coarse_case_is_brought_to_the_target(target):
    better = assert_reached_thriftily(known.oscillator().replace(COARSE), target)
    assert run(better.replace({"time.steps": better.time.steps // 2})).e2 > target


@pytest.mark.parametrize(
    "make", [known.driven, known.soliton, known.fed, known.ring, known.well, known.rotated]
)
def test_every_kind_of_equation_and_boundary_reaches_its_target(make):
    assert_reached_thriftily(make().replace({"grid.x.points": 24}), 1e-6)


@pytest.mark.parametrize("propagator", ["chebyshev", "auto"])
def test_the_propagator_is_kept(propagator):
    assert_reached_thriftily(known.free().replace({"method.propagator": propagator}), 1e-6)


@pytest.mark.long
def test_a_wasteful_case_is_made_cheaper_and_keeps_its_snapshot_times():
    case = known.oscillator().replace(
        {"grid.x.points": 801, "time.steps": 300, "output.snapshots": 7}
    )
    found = converge(case, 1e-5)
    assert found.relative_cost < 0.2
    assert found.better.shape[0] < 80
    assert found.better.time.steps % 6 == 0


def test_only_the_default_snapshots_give_way_to_fewer_steps():
    brief = known.oscillator().replace({"time.end": 0.05, "time.steps": 20})
    chosen = converge(brief.replace({"output.snapshots": 21}), 1e-5)
    assert chosen.better.time.steps == 20
    default = converge(brief.replace({"output.snapshots": None}), 1e-5)
    assert default.better.time.steps < 5
    assert "10 steps" in default.notes[-1]
    assert run(default.better).e2 < 1e-5


def test_absorbing_layers_reach_a_target():
    case = known.leaving(4).replace({"grid.x.points": 81})
    found = converge(case, 1e-4)
    assert converge(found.better).error_estimate < 1e-4 < found.error_estimate


def test_an_array_keeps_its_points_and_has_the_rest_tuned():
    case = known.oscillator().replace({"time.steps": 3})
    case = case.replace({"equation.potential": case.axes[0].coordinates() ** 2 / 2})
    found = converge(case, 1e-7)
    assert found.better.shape == case.shape
    assert run(found.better).e2 < 1e-7


def coarse_array():
    case = known.oscillator().replace({"grid.x.points": 31})
    return case.replace({"equation.potential": case.axes[0].coordinates() ** 2 / 2})


OUT_OF_REACH = {
    "the box alone": (lambda: known.free(8, 161), 1e-8),
    "the box alone causes": (lambda: known.free(8, 31), 1e-8),
    "equation.potential has a jump": (known.barrier, 1e-8),
    "round-off": (known.oscillator, 1e-15),
    "the grid is too coarse": (coarse_array, 1e-8),
}


@pytest.mark.parametrize("reason", OUT_OF_REACH)
def test_an_impossible_target_is_explained_after_few_runs(reason):
    make, target = OUT_OF_REACH[reason]
    runs = []
    found = converge(make(), target, notify=runs.append)
    assert found.better is None
    assert reason in found.obstacle
    assert len(runs) < 25


@pytest.mark.parametrize("target", [0, -1e-6, float("nan"), float("inf")])
def test_a_senseless_target_is_refused(target):
    with pytest.raises(InputError, match="above 0"):
        converge(known.oscillator(), target)


@pytest.mark.slow
@pytest.mark.parametrize("target", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("name", ["sech-well", "coherent-state"])
def test_the_examples_reach_their_targets(name, target):
    assert_reached_thriftily(load_case(name), target)
