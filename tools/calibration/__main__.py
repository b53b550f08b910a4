"""Runs seeded random cases beside much finer ones, and prints the misses and the false alarms."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from tools.calibration.trials import RIGHT, WRONG, Trial, trial

MOST_MISSES, MOST_FALSE_ALARMS = 0.01, 0.1  # of the wrong cases, and of the right ones


def describe(found: Trial) -> str:
    setup = f"bad {found.fault}" if found.fault else "sound"
    heading = f"  seed {found.seed}: {found.kind}, {setup}, error {found.error:.2g}"
    return "\n".join([heading, *(f"      {text}" for text in found.warnings)])


def report(trials: list[Trial]) -> bool:
    """Prints the figures, and returns whether they meet their limits."""
    wrong = [each for each in trials if each.error > WRONG]
    right = [each for each in trials if each.error < RIGHT]
    misses = [each for each in wrong if each.is_miss]
    false_alarms = [each for each in right if each.is_false_alarm]
    for title, listed in (("Misses", misses), ("False alarms", false_alarms)):
        print(f"{title}:", *map(describe, listed), sep="\n", end="\n\n")
    print(f"{len(trials)} cases, {sum(bool(each.fault) for each in trials)} of them set up badly")
    print(f"misses: {len(misses)} of the {len(wrong)} that are over {WRONG:.0%} wrong")
    print(f"false alarms: {len(false_alarms)} of the {len(right)} within {RIGHT:.1%}")
    has_few_misses = len(misses) <= MOST_MISSES * len(wrong)
    return has_few_misses and len(false_alarms) <= MOST_FALSE_ALARMS * len(right)


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/calibrate", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=400, help="of cases; default: 400")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the finer runs")
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        trials = list(pool.map(partial(trial, cache=arguments.cache), seeds))
    sys.exit(not report(trials))


if __name__ == "__main__":
    main()
