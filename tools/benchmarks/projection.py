"""A projection, not a measurement: the time on many ranks, from counted messages and bytes.

An ADI iteration is its sweeps, two all-to-alls and an allreduce. A Chebyshev term is its stencil
and a halo exchange. A message costs its overhead plus its bytes over a rank's share of the
network. Nothing overlaps, and neither contention nor the gain from fitting in cache is counted.
"""

import argparse
from dataclasses import dataclass
from math import ceil, log2

LINES_TOGETHER = 16  # the solver hands out and sweeps lines in sixteens


@dataclass(frozen=True)
class Model:
    points: int
    dimensions: int
    radius: int
    iteration_ns: float
    term_ns: float
    overhead_us: float
    gigabytes: float
    halo_gigabytes: float

    @property
    def plane(self) -> int:
        return int(self.points ** (self.dimensions - 1))

    def traffic(self, messages: float, numbers: float, gigabytes: float) -> float:
        return 1e-6 * self.overhead_us * messages + 16e-9 * numbers / gigabytes

    def iteration(self, ranks: int) -> float:
        """Seconds on the busiest rank."""
        rows, groups = ceil(self.points / ranks), ceil(self.plane / LINES_TOGETHER)
        lines = LINES_TOGETHER * ceil(groups / ranks)
        local = LINES_TOGETHER * ceil(rows * self.plane / self.points / LINES_TOGETHER)
        # A third of the work is the sweep along the split axis.
        compute = 1e-9 * self.iteration_ns * self.points * (lines + 2 * local) / 3
        peers = min(ranks, max(self.points, groups)) - 1
        borrowed = lines * (self.points - rows)
        return compute + self.traffic(2 * peers + log2(ranks), 2 * borrowed, self.gigabytes)

    def term(self, ranks: int) -> float:
        rows = ceil(self.points / ranks)
        messages, numbers = 2 * ceil(self.radius / rows), 2 * self.radius * self.plane
        halos = self.traffic(messages, numbers, self.halo_gigabytes)
        return 1e-9 * self.term_ns * rows * self.plane + halos * (ranks > 1)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--points", type=int, default=8192, help="along each axis")
    add("--dimensions", type=int, choices=(2, 3), default=2)
    add("--radius", type=int, default=8)
    add("--iteration-ns", type=float, default=60, help="a point, from scaling.py on one rank")
    add("--term-ns", type=float, default=12, help="likewise, for Chebyshev")
    add("--overhead-us", type=float, default=2, help="of one message")
    add("--gigabytes", type=float, default=0.4, help="a second and rank: a node's link, shared")
    add("--halo-gigabytes", type=float, default=4, help="the same for neighbours, mostly on a node")
    model = Model(**vars(parser.parse_args()))
    counts = [2**power for power in range(6, 13)]
    print("| projected speed-up on ranks |", " | ".join(map(str, counts)), "| doubling pays to |")
    print("|---" * (len(counts) + 2) + "|")
    for name, seconds in (("Padé", model.iteration), ("Chebyshev", model.term)):
        last = counts[0] // 4
        while seconds(last) / seconds(2 * last) >= 1.4:
            last *= 2
        gains = " | ".join(f"{seconds(1) / seconds(ranks):.0f}" for ranks in counts)
        print(f"| {name}, {model.points}^{model.dimensions} | {gains} | {last} |")
    print("\nDoubling the ranks pays while it gains a factor of 1.4.")


if __name__ == "__main__":
    main()
