"""A projection, not a measurement: the speed-up on many ranks, by diagnostics/scaling.py.

A small run counts the iterations, and the propagator's cost model gives their time, as in `check`.
hosts.py holds the projection against runs on two hosts.
"""

import argparse
from math import prod

from common import tilted_trap  # isort: skip

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.diagnostics.scaling import Cluster, Projection
from mpi_tdse.propagators.base import propagator_class

GRIDS = {2: (201, 2048, 8192), 3: (256, 1024)}
COUNTED_ON = {2: 256, 3: 64}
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
    print("| projected speed-up on ranks |", *(f"{n} |" for n in RANKS), "pays up to |")
    print("|---" * (len(RANKS) + 2) + "|")
    for name in registry.PROPAGATORS:
        for dimensions, sizes in GRIDS.items():
            small = tilted_trap(COUNTED_ON[dimensions], STEPS, dimensions, propagator=name)
            iterations = mpi_tdse.run(small).iterations
            for points in sizes:
                case = tilted_trap(points, STEPS, dimensions, propagator=name)
                per_point = propagator_class(name).cost(case).seconds(iterations, STEPS)
                seconds = per_point * prod(case.shape)
                model = Projection(case, name, cluster, seconds, iterations, STEPS)
                gains = (f"{model.speed_up(ranks):.0f} |" for ranks in RANKS)
                label = f"| {name}, {points}{'²³'[dimensions - 2]} |"
                print(label, *gains, f"{model.useful_ranks()} |", flush=True)
    print("\nRanks pay while they give half of the ideal.")


if __name__ == "__main__":
    main()
