import json

import pytest


def test_the_predicted_output_is_what_a_run_writes_and_check_writes_nothing(cli, folder):
    report = json.loads(cli("check", "orbit.toml", "--json").stdout)
    assert [path.name for path in folder.iterdir()] == ["orbit.toml"]
    cli("orbit.toml", "-o", "result.h5")
    assert report["output_bytes"] == pytest.approx((folder / "result.h5").stat().st_size, rel=0.25)


def test_more_ranks_need_less_memory_each(cli):
    huge = ("--set", "grid.x.points=200000", "--set", "grid.y.points=200000", "--json")
    few, many = (
        json.loads(cli("check", "orbit.toml", *huge, "--ranks", n).stdout) for n in (8, 32)
    )
    assert few["memory_per_rank"] / many["memory_per_rank"] == pytest.approx(4, rel=0.01)


def test_warnings_are_shown_but_are_no_failure(cli):
    assert "no warnings" in cli("check", "orbit.toml").stdout
    done = cli("check", "orbit.toml", "--set", "grid.x.points=9", "--ranks", "4")
    assert done.returncode == 0
    assert "9 × 48 points" in done.stdout
    assert "a rank on 4 ranks" in done.stdout
    assert "\nwarning: " in done.stdout


def test_a_bad_case_exits_2_and_names_the_key(cli):
    done = cli("check", "orbit.toml", "--set", "equation.potential=1/x")
    assert (done.returncode, done.stdout) == (2, "")
    assert "potential" in done.stderr
