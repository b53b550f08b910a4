import json
import re

import pytest


def test_json_has_the_oscillators_levels(cli, folder):
    done = cli("ground", "orbit.toml", "--states", "4", "--json")
    assert json.loads(done.stdout)["energies"] == pytest.approx([1, 2, 2, 3], abs=1e-7)
    assert (folder / "orbit-ground-1.h5").is_file()
    assert cli("ground", "orbit.toml", "-o", "orbit-ground-1.h5").returncode == 2


def test_the_report_tells_how_to_start_a_run_from_the_condensate(cli):
    case = ("orbit.toml", "--set", "equation.interaction=5", "--set", "equation.exact=none")
    report = cli("ground", *case).stdout
    energy = float(re.search(r"^  0 +(\S+)", report, re.MULTILINE)[1])
    assert 1 < energy < float(re.search(r"chemical potential (\S+)", report)[1])
    initial = re.search(r"initial = (.*)", report)[1]
    summary = json.loads(cli(*case, "--set", f"equation.initial={initial}", "--json").stdout)
    assert summary["energy"] == pytest.approx(energy, abs=1e-9)
