"""A slice of `tools/calibrate`: two cases of each kind, and the counting itself."""

import pytest

from tools.calibration.__main__ import report
from tools.calibration.problems import KINDS
from tools.calibration.trials import Trial, trial


@pytest.mark.long
def test_the_warnings_miss_nothing_and_are_seldom_false():
    trials = [trial(seed) for seed in range(2 * len(KINDS))]
    assert sum(each.error > 0.02 for each in trials) >= 5
    assert report(trials)


@pytest.mark.parametrize(
    ("seed", "words"),
    [
        pytest.param(11510, "touches the edge", id="a faint tail that lasts"),
        pytest.param(10102, "too far apart", id="a table that is crossed in a few steps"),
        pytest.param(8565, "too far apart", id="a pulse from a table"),
        pytest.param(8967, "too coarse", id="a collision in a few steps"),
        pytest.param(10050, "time step is too long", id="a forecast that is too low"),
    ],
)
def test_errors_that_are_easy_to_miss(seed, words):
    found = trial(seed)
    assert found.error > 0.02
    assert any(words in text for text in found.warnings)


def test_a_miss_or_many_false_alarms_fail_the_calibration(capsys):
    right, warned = Trial(0, "well", None, 1e-5, ()), Trial(1, "well", "box", 0.5, ("too small",))
    assert report([right, warned])
    assert not report([right, warned._replace(warnings=())])
    assert "misses: 1 of the 1" in capsys.readouterr().out
    assert not report([right._replace(warnings=("too small",)), warned])
