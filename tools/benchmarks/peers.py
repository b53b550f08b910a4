"""Time to a given accuracy, against other solvers. Needs the extra "benchmark".

XMDS2 takes part where it is installed (Debian's xmds2 and libfftw3-dev). Every contender runs on
one thread in the same box with the same potential, at the cheapest settings that --tune found
(precision/settings.json), and is timed equally often. Set-up is counted; imports, compilation and
FFT planning are not. A peer's run that would pass the cap is extrapolated from its beginning, and
its error is then the one found in tuning. The exit status is 1 if a run misses its error.
"""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from precision import fourier, table, trials, tuning, xmds  # noqa: E402
from precision.contenders import CONTENDERS, Contender  # noqa: E402
from precision.workloads import WORKLOADS, Workload  # noqa: E402

SETTINGS = Path(__file__).parent / "precision" / "settings.json"
PICTURE = Path(__file__).resolve().parents[2] / "build" / "work-precision.png"
# Each starts from the settings of those before it.
TUNED_FIRST = ("blanes-moan", "best-scheme", "strang", "split", "chebyshev", "pade")
Task = tuple[Workload, Contender, float]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--tune", action="store_true", help="improve and store the settings instead (slow)")
    add("--effort", type=float, default=60, help="seconds that a search may take (default 60)")
    add("--cap", type=float, default=2, help="seconds of a peer's longest whole run (default 2)")
    add("--rounds", type=int, default=3, help="timings of each, of which the best counts")
    add("--picture", type=Path, default=PICTURE, help="the diagrams (default: %(default)s)")
    add("--table-only", action="store_true", help="skip the looser errors and the diagrams")
    return parser.parse_args()


def key_of(workload: Workload, contender: Contender, target: float) -> str:
    return f"{workload.name} {contender.name} {target:.0e}"


def stored() -> dict[str, Any]:
    return dict(json.loads(SETTINGS.read_text())) if SETTINGS.exists() else {}


def tune_all(tasks: list[Task], effort: float, cap: float) -> None:
    fourier.PLANNING[:] = ["FFTW_ESTIMATE"]  # the scripts' work is counted, not timed
    order = list(dict.fromkeys([*TUNED_FIRST, *CONTENDERS]))
    for workload, contender, target in sorted(tasks, key=lambda task: order.index(task[1].name)):
        keys = {name: key_of(workload, each, target) for name, each in CONTENDERS.items()}
        known = {name: stored()[key] for name, key in keys.items() if key in stored()}
        found = tuning.tune(tuning.Search(contender, workload, target, effort, cap), known)
        found["seconds"] = float(f"{found['seconds']:.2g}")
        print(keys[contender.name], found, flush=True)
        entries = sorted((stored() | {keys[contender.name]: found}).items())
        lines = [f'  "{key}": {json.dumps(value)}' for key, value in entries]
        SETTINGS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def measure(entries: list[table.Entry], cap: float, rounds: int) -> None:
    """In rounds, so that a slow spell of the machine falls on all alike."""
    for entry in entries:
        trials.warm_up(entry.contender, entry.workload, entry.settings)
    for _ in range(rounds):
        for entry in entries:
            in_table = entry.target == entry.workload.targets[-1]
            budget = cap if in_table else cap / 6
            trial = (entry.contender, entry.workload, entry.settings)
            is_long = entry.expected > budget and not entry.contender.ours
            if is_long or entry.is_predicted or entry.is_bound:
                seconds = trials.extrapolated(*trial, budget / 6)
            else:
                seconds, entry.error = trials.whole(*trial)
            entry.timings.append(seconds)


def load_entry(task: Task) -> table.Entry:
    found = stored()[key_of(*task)]
    notes = found["seconds"], "predicted" in found, "too_few_steps" in found
    return table.Entry(*task, tuning.without_notes(found), *notes)


def main() -> int:
    arguments = parse_arguments()
    tasks = [
        (workload, contender, target)
        for workload in map(WORKLOADS.__getitem__, arguments.workloads)
        for contender in map(CONTENDERS.__getitem__, arguments.contenders)
        for target in workload.targets[-1 if arguments.table_only else 0 :]
        if contender.enters(workload)
    ]
    if not xmds.is_installed():
        print("XMDS2 is not installed, and is left out.", file=sys.stderr)
    if arguments.tune:
        tune_all(tasks, arguments.effort, arguments.cap)
        return 0
    untuned = [task for task in tasks if key_of(*task) not in stored()]
    for task in untuned:
        if task[2] == task[0].targets[-1]:  # a diagram can do without a point
            print(f"{key_of(*task)} is left out: run it with --tune first.", file=sys.stderr)
    entries = [load_entry(task) for task in tasks if task not in untuned]
    for name in arguments.workloads:
        print(f"Timing {name}", file=sys.stderr)
        mine = [entry for entry in entries if entry.workload.name == name]
        measure(mine, arguments.cap, arguments.rounds)
    print(
        "Seconds on one core. * is extrapolated from a part of the run; with † the steps are too, "
        "from a run with fewer. > is the time of a run that is still far from the error.",
        table.times(entries),
        "Their time ÷ that of our best tuned propagator. Below 1 is a loss, but for the last two.",
        table.ratios(entries),
        table.settings(entries),
        sep="\n\n",
    )
    if not arguments.table_only:
        arguments.picture.parent.mkdir(parents=True, exist_ok=True)
        table.draw(entries, arguments.picture)
        print(f"Drew {arguments.picture}", file=sys.stderr)
    for entry in (missed := [entry for entry in entries if entry.missed]):
        key = key_of(entry.workload, entry.contender, entry.target)
        print(f"{key} reached only {entry.error:.2e}: tune it again.", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
