"""What a script or a notebook sees: messages, the summary's observables and the progress bar."""

import ast
import json
import re

import pytest
from markdown_it import MarkdownIt

from launch import ROOT
from mpi_tdse import Case, InputError, info, run
from mpi_tdse.cli.main import main
from mpi_tdse.cli.parser import COMMANDS, command_parser
from mpi_tdse.errors import for_caller

PACKET = Case(
    grid={"x": {"min": -10, "max": 12, "points": 89}},
    equation={"initial": "free_packet(x, 0, k=2)"},
    time={"end": 1, "steps": 20},
    output={"observe_every": 7},
)


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Continue with --resume.", "Continue with resume=True."),
        ("--time, --peak and --log", "`time`, `peak` and log=True"),
        ("Try --kind phase or --at z=0.5.", 'Try kind="phase" or at={"z": 0.5}.'),
        ("Use --at t=FROM:TO.", 'Use at={"t": (FROM, TO)}.'),
        ("`check --ranks N` tells", "check(case, ranks=N) tells"),
        ("Use --from-initial or --states 3.", "Use from_initial=True or states=3."),
        ("Try --set time.steps=50.", 'Try case.replace({"time.steps": "50"}).'),
        ("`--resume` or `--time`", "`resume=True` or `time`"),
        ("a--log, --log.h5, --log/a, --logs and pip install --force-reinstall", None),
    ],
)
def test_flags_become_arguments(written, in_python):
    assert str(InputError(written)) == (in_python or written)


def test_no_message_outside_the_command_line_keeps_a_flag():
    parsers = [command_parser(name) for name in COMMANDS]
    flags = {flag for parser in parsers for flag in parser._option_string_actions}
    left = []
    for path in (ROOT / "mpi_tdse").rglob("*.py"):
        if "cli" in path.parts or path.name == "errors.py":
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                words = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", for_caller(str(node.value)))
                left += [(path.name, word) for word in words if word in flags]
    assert left == []


def test_one_mistake_names_a_flag_or_an_argument(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(PACKET.to_toml())
    (tmp_path / "a.h5").touch()
    assert main([str(tmp_path / "a.toml"), "-o", str(tmp_path / "a.h5")]) == 2
    assert "--overwrite" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"overwrite=True.*resume=True"):
        run(PACKET, tmp_path / "a.h5")


def test_the_summary_has_the_last_observables(tmp_path, capsys):
    summary = run(PACKET, tmp_path / "a.h5")
    assert (summary.observables["x"], summary.observables["px"]) == pytest.approx((2, 2), abs=1e-6)
    overlap = summary.observables["autocorrelation"]
    printed = json.loads(json.dumps(summary.as_dict()))["observables"]
    assert printed["autocorrelation"] == [overlap.real, overlap.imag]
    again = run(PACKET, tmp_path / "a.h5", resume=True)
    assert again.observables == pytest.approx(summary.observables)
    assert capsys.readouterr() == ("", "")


def test_a_progress_bar_on_request_starts_where_the_run_resumes(tmp_path, capsys):
    stopped = run(PACKET, tmp_path / "a.h5", wall_time=0)
    run(PACKET, tmp_path / "a.h5", resume=True, progress=True)
    steps = re.findall(r"step (\d+) of 20", capsys.readouterr().err)
    assert (steps[0], steps[-1]) == (str(stopped.steps), "20")


@pytest.mark.parametrize("name", ["a\n```\n# Title", "`````", "a\r```\r<b>"])
def test_a_name_stays_text_in_a_notebook(name, tmp_path):
    case = PACKET.replace({"name": name})
    for shown in (case, info(run(case, tmp_path / "a.h5").path)):
        tokens = MarkdownIt().parse(shown._repr_markdown_())
        assert [token.type for token in tokens] == ["fence"]
