"""A box that is too small."""

from mpi_tdse.diagnostics.checks.sample import Findings, Sample, percent
from mpi_tdse.diagnostics.measures import edge_weights

_AT_THE_EDGE = 1e-4  # of the probability


def reflection(sample: Sample) -> Findings:
    grid = sample.problem.grid
    for axis, edge in zip(grid.axes, edge_weights(grid, sample.psi), strict=True):
        if axis.boundary == "zero" and edge > _AT_THE_EDGE * sample.peak:
            message = (
                f"{sample.subject} touches the edge in {axis.name}, where it is reflected. The "
                f"error in ψ is about {percent((edge / sample.peak) ** 0.5)} already. Widen "
                f'grid.{axis.name}, or set its boundary to "absorbing", or to "wall" if that is '
                "meant."
            )
            yield f"edge in {axis.name}", message
