"""The paper's pictures of examples 2 to 4, drawn by `plot`, and the figures quoted with them."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import pi
from pathlib import Path
from typing import Any

from mpi_tdse import Summary, load_case, open_result, plot, run
from tools.reproduction.report import Report
from tools.reproduction.runs import error_of

_SCREEN, _SCREEN_TIME = 1.25333, 0.0057


def add_snapshots(report: Report, quick: bool) -> None:
    if quick:
        report.text("For speed, the pictures below come from the Chebyshev propagator, not Padé.")
    _pulsating(report, quick)
    _free_packet(report, quick)
    _single_slit(report, quick)
    if not quick:
        _converged_profile(report)


def _pulsating(report: Report, quick: bool) -> None:
    report.text("## Example 2, the pulsating state")
    times = [pi / 2] if quick else [0, pi / 2, pi, 3 * pi / 2]
    whole_box = {"x": (-15, 15), "y": (-15, 15)}
    shortened = {"time.end": "pi/2", "time.steps": 1} if quick else {}
    with _result(
        "pulsating-oscillator", _propagator(quick), {"output.snapshots": 5, **shortened}
    ) as summary:
        for number, time in enumerate(times, start=1):
            _draw(report, summary, f"example-2-{number}.png", time=time, at=whole_box)
    one_step = load_case("pulsating-oscillator", {"time.end": "2*pi/557", "time.steps": 1})
    rows = [["after one step", "3e-7", f"{error_of(one_step):.2e}"]]
    rows += [] if quick else [["after 557 steps", "5e-3", f"{summary.e2:.2e}"]]
    report.table(["e₂", "paper", "ours"], rows)


def _free_packet(report: Report, quick: bool) -> None:
    report.text("## Example 3, the free packet")
    settings = {"time.steps": 8, "output.snapshots": 9} if quick else {"output.snapshots": 81}
    region = {"x": (-0.5, 2), "y": (-0.5, 2)}
    with _result("free-packet", _propagator(quick), settings) as summary:
        for number, time in enumerate([1e-3] if quick else [1e-3, 6.3e-3], start=1):
            _draw(report, summary, f"example-3-{number}.png", time=time, at=region)
    report.text(f"At the end, e₂ = {summary.e2:.2e}.")


def _single_slit(report: Report, quick: bool) -> None:
    report.text("## Example 4, the single slit")
    region = {"x": (-1, 1.25), "y": (-1, 1)}
    with _result("single-slit", _propagator(quick), {"output.snapshots": 80}) as summary:
        for number, time in enumerate([0.0079] if quick else [0.004, 0.0079], start=1):
            _draw(report, summary, f"example-4-{number}.png", time=time, at=region)
        report.text("The diffraction profile:")
        screen = {"x": _SCREEN}
        _draw(report, summary, "example-4-profile.png", kind="cut", time=_SCREEN_TIME, at=screen)
        assert summary.path is not None
        with open_result(summary.path) as result:
            beyond = result.observables["beyond"][-1]
    report.text(f"At the end, the probability in x > 0 is {beyond:.5f}.")


def _converged_profile(report: Report) -> None:
    """Only waves too short for the paper's grid have reached the screen by then."""
    report.text("The profile at 𝒥 = 600, where the screen lies on the grid:")
    fine = {"grid.x.points": 601, "grid.y.points": 601, "output.snapshots": 1}
    settings = fine | {"time.end": _SCREEN_TIME, "time.steps": 1}
    with _result("single-slit", "chebyshev", settings) as summary:
        _draw(report, summary, "example-4-profile-fine.png", kind="cut", at={"x": _SCREEN})


def _propagator(quick: bool) -> str:
    return "chebyshev" if quick else "pade"


@contextmanager
def _result(example: str, propagator: str, settings: dict[str, Any]) -> Iterator[Summary]:
    """A run whose file, of up to 50 MB, is gone afterwards."""
    print(example, file=sys.stderr, flush=True)
    case = load_case(example, settings | {"method.propagator": propagator})
    with tempfile.TemporaryDirectory() as folder:
        yield run(case, Path(folder) / "result.h5")


def _draw(report: Report, summary: Summary, name: str, **options: Any) -> None:
    assert summary.path is not None
    report.picture(plot(summary.path, report.folder / name, overwrite=True, **options))
