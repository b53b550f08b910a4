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


def test_a_miss_or_many_false_alarms_fail_the_calibration(capsys):
    right, warned = Trial(0, "well", None, 1e-5, ()), Trial(1, "well", "box", 0.5, ("too small",))
    assert report([right, warned])
    assert not report([right, warned._replace(warnings=())])
    assert "misses: 1 of the 1" in capsys.readouterr().out
    assert not report([right._replace(warnings=("too small",)), warned])
