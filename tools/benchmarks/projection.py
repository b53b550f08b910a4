"""A projection, not a measurement: the speed-up on many ranks, by diagnostics/scaling.py.

One core's time for a point and iteration is measured here, on a grid too large for the cache, and
taken to hold for the larger ones. hosts.py holds the model against runs on two hosts.
"""

import argparse
from math import prod

from common import tilted_trap  # isort: skip

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.diagnostics.scaling import Cluster, Projection

GRIDS = {2: (201, 2048, 8192), 3: (256, 1024)}
MEASURED_ON = {2: 1536, 3: 128}
RANKS = (16, 64, 256, 1024, 4096)
STEPS = 2


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, default = parser.add_argument, Cluster()
    add("--ranks-per-node", type=int, default=default.ranks_per_node)
    add("--gigabits", type=float, default=default.link * 8e-9, help="a second, of a node's link")
    add("--latency-us", type=float, default=default.latency * 1e6, help="between nodes")
    add("--route", choices=("shared", "alltoall"), default=default.route)
    given = parser.parse_args()
    link, latency = given.gigabits / 8e-9, given.latency_us * 1e-6
    cluster = Cluster(given.ranks_per_node, link, latency, route=given.route)
    print("| projected speed-up on ranks |", *(f"{n} |" for n in RANKS), "pays up to | ns |")
    print("|---" * (len(RANKS) + 3) + "|")
    for name in registry.PROPAGATORS:
        for dimensions, sizes in GRIDS.items():
            timed = {}
            for points in sizes:
                case = tilted_trap(points, STEPS, dimensions, propagator=name)
                small = min(points, MEASURED_ON[dimensions])
                if small not in timed:
                    timed[small] = mpi_tdse.run(
                        tilted_trap(small, STEPS, dimensions, propagator=name)
                    )
                run = timed[small]
                per_point = run.propagate_seconds / small**dimensions
                seconds = per_point * prod(case.shape)
                model = Projection(case, name, cluster, seconds, run.iterations, STEPS)
                gains = (f"{model.speed_up(ranks):.0f} |" for ranks in RANKS)
                label = f"| {name}, {points}{'²³'[dimensions - 2]} |"
                cost = f"{1e9 * per_point / run.iterations:.0f} |"
                print(label, *gains, f"{model.useful_ranks()} |", cost, flush=True)
    print("\nRanks pay while they give half of the ideal. ns is one core's, a point and iteration.")


if __name__ == "__main__":
    main()
