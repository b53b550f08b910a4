"""A box that is too small."""

from mpi_tdse.diagnostics.checks.sample import Findings, Sample, percent
from mpi_tdse.diagnostics.measures import edge_weight

_AT_THE_EDGE = 1e-4  # of the probability


def reflection(sample: Sample) -> Findings:
    grid = sample.problem.grid
    if not (axes := {n: axis for n, axis in enumerate(grid.axes) if axis.boundary == "zero"}):
        sample.retire(reflection)
    for number, axis in axes.items():
        if (edge := edge_weight(grid, sample.psi, number)) > _AT_THE_EDGE * sample.peak:
            message = (
                f"{sample.subject} touches the edge in {axis.name}, where it is reflected. The "
                f"error in ψ is about {percent((edge / sample.peak) ** 0.5)} already. Widen "
                f'grid.{axis.name}, or set its boundary to "absorbing", or to "wall" if that is '
                "meant."
            )
            yield f"edge in {axis.name}", message
