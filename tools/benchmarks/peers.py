"""Time to a given accuracy, against other solvers. Needs the extra "benchmark".

Every contender runs on one thread in the same box with the same potential, at the cheapest
settings that --tune found (precision/settings.json). Set-up is counted; imports, compilation and
FFT planning are not. A peer's run that would pass the cap is extrapolated from its beginning, and
its error is then the one predicted in tuning. The exit status is 1 if a run misses its error.
"""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

from precision import table, trials  # noqa: E402
from precision.contenders import CONTENDERS, Contender  # noqa: E402
from precision.workloads import WORKLOADS, Workload  # noqa: E402

SETTINGS = Path(__file__).parent / "precision" / "settings.json"
PICTURE = Path(__file__).resolve().parents[2] / "build" / "work-precision.png"
ROUNDS = 7
Task = tuple[Workload, Contender, float]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--tune", action="store_true", help="search and store the settings instead (slow)")
    add("--cap", type=float, default=8, help="seconds of a peer's longest whole run (default 8)")
    add("--picture", type=Path, default=PICTURE, help="the diagrams (default: %(default)s)")
    add("--table-only", action="store_true", help="skip the looser errors and the diagrams")
    return parser.parse_args()


def key_of(workload: Workload, contender: Contender, target: float) -> str:
    return f"{workload.name} {contender.name} {target:.0e}"


def stored() -> dict[str, Any]:
    return dict(json.loads(SETTINGS.read_text())) if SETTINGS.exists() else {}


def tune_all(tasks: list[Task]) -> None:
    from precision.tuning import tune

    for workload, contender, target in tasks:
        settings, seconds = tune(contender, workload, target)
        key, found = (
            key_of(workload, contender, target),
            settings | {"seconds": float(f"{seconds:.2g}")},
        )
        print(key, found, flush=True)
        lines = [f'  "{k}": {json.dumps(v)}' for k, v in sorted((stored() | {key: found}).items())]
        SETTINGS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def measure(entries: list[table.Entry], cap: float) -> None:
    """In rounds, so that a slow spell of the machine falls on all alike."""
    for entry in entries:
        trials.warm_up(entry.contender, entry.workload, entry.settings)
    for _ in range(ROUNDS):
        for entry in entries:
            budget = cap if entry.target == entry.workload.targets[-1] else cap / 8
            trial = (entry.contender, entry.workload, entry.settings)
            if entry.expected > budget and not entry.contender.ours:
                if len(entry.timings) < 2:
                    fraction = min(0.5, budget / 6 / min([entry.expected, *entry.timings]))
                    entry.timings.append(trials.extrapolated(*trial, fraction))
            elif sum(entry.timings) < budget / 2:
                seconds, entry.error = trials.whole(*trial)
                entry.timings.append(seconds)


def load_entry(task: Task) -> table.Entry:
    settings = stored().get(key_of(*task))
    if settings is None:
        raise SystemExit(f"No settings for {key_of(*task)}: run with --tune first.")
    expected = settings.pop("seconds")
    return table.Entry(*task, settings, expected)


def main() -> int:
    arguments = parse_arguments()
    tasks = [
        (workload, contender, target)
        for workload in map(WORKLOADS.__getitem__, arguments.workloads)
        for contender in map(CONTENDERS.__getitem__, arguments.contenders)
        for target in workload.targets[-1 if arguments.table_only else 0 :]
        if contender.enters(workload)
    ]
    if arguments.tune:
        tune_all(tasks)
        return 0
    entries = [load_entry(task) for task in tasks]
    for name in arguments.workloads:
        print(f"Timing {name}", file=sys.stderr)
        measure([entry for entry in entries if entry.workload.name == name], arguments.cap)
    print(
        "Seconds on one core; * is extrapolated from a part of the run.",
        table.times(entries),
        "Ratios of those times; below 1 is a loss.",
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
