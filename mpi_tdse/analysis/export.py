"""`export`: a result file as a time series for ParaView."""

from collections.abc import Iterator
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from mpi_tdse.analysis.destination import check_output, publish
from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.arrays import Reals, density_of
from mpi_tdse.bases.resampling import coordinates_in
from mpi_tdse.storage.reader import open_result
from mpi_tdse.storage.vtkhdf import Image, Mesh, write_vtkhdf


def export(
    path: str | PathLike[str], output: str | PathLike[str] | None = None, *, overwrite: bool = False
) -> Path:
    """Writes the snapshots of the result file at `path` as VTKHDF, and returns the new path.

    `output` ends in .vtkhdf; by default it is in the current directory, with the next free name.
    One snapshot is in memory at a time.
    """
    target = None if output is None else Path(output)
    if target is not None:
        check_output(target, overwrite, [".vtkhdf"])
    with open_result(path) as result:
        default = Path(f"{result.path.stem}.vtkhdf")
        return publish(partial(_write, Source(result)), target, default, overwrite)


def _write(source: Source, path: Path) -> None:
    snapshots, _ = source.choose(Request())
    snapshots.sort(key=lambda snapshot: source.times[snapshot])  # VTK needs ascending times
    region = tuple(slice(0, len(axis.coordinates)) for axis in source.axes)
    prefixes = {name: f"{name}_" for name in source.components} or {"": ""}
    constants, moving = {}, {}
    for component, prefix in prefixes.items():
        part = source.of_component(component)
        readers = {snapshot: read for snapshot in snapshots if (read := part.potential(snapshot))}
        if not part.potential_moves:
            constants[f"{prefix}potential"] = readers[0](region).real
        elif len(readers) == len(snapshots):
            moving[f"{prefix}potential"] = readers

    def arrays(snapshot: int) -> Iterator[tuple[str, Reals]]:
        total = np.zeros([part.stop for part in region])
        for component, prefix in prefixes.items():
            psi = source.psi(snapshot, component)(region)
            total += (density := density_of(psi))
            if component:
                yield f"{prefix}density", density
            yield f"{prefix}real", psi.real
            yield f"{prefix}imag", psi.imag
            yield f"{prefix}phase", np.angle(psi)
        yield "density", total
        for name, readers in moving.items():
            yield name, readers[snapshot](region).real

    write_vtkhdf(
        path, _geometry(source), source.times[snapshots], map(arrays, snapshots), constants
    )


def _geometry(source: Source) -> Image | Mesh:
    """Returns where the points lie. A grid with an axis of symmetry lies in the plane y = 0."""
    if all(axis.is_uniform for axis in source.case.axes):
        return Image([(float(a.coordinates[0]), a.step, len(a.coordinates)) for a in source.axes])
    lines = {axis.name: axis.coordinates for axis in source.axes}
    places = list(np.ix_(*lines.values()))
    if len(lines) == 2 and "x" not in lines:
        rho, z = coordinates_in(["rho", "z"], lines)[0].values()
        places = [rho, np.zeros(()), z]
    return Mesh(np.stack(np.broadcast_arrays(*places, *np.zeros(3 - len(places))), -1))
