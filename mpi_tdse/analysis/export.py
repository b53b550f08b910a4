"""`export`: a result file as a time series for ParaView, or as a table."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from mpi_tdse.analysis.destination import check_output, publish
from mpi_tdse.analysis.plots.request import Request, normalise_places, require_known
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.selection import Selection
from mpi_tdse.analysis.tables import table_of, write_csv
from mpi_tdse.arrays import Reals, density_of
from mpi_tdse.bases.resampling import coordinates_in
from mpi_tdse.errors import InputError
from mpi_tdse.storage.scans import ScanResult, reading
from mpi_tdse.storage.vtkhdf import Image, Mesh, write_vtkhdf


def export(
    path: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    at: Mapping[str, float] | None = None,
) -> Path:
    """Writes the result file at `path` for other programs, and returns the new path.

    An `output` that ends in .vtkhdf gets the snapshots, and one in .csv the observables or a scan's
    table. By default it is in the current directory, with the next free name. `at` chooses one run
    or one mean of a scan. One snapshot is in memory at a time.
    """
    target = None if output is None else Path(output)
    if target is not None:
        check_output(target, overwrite, [".vtkhdf", ".csv"])
    with reading(path) as result, ExitStack() as stack:
        suffix = ".csv" if isinstance(result, ScanResult) and not at else ".vtkhdf"
        suffix, has_phase = suffix if target is None else target.suffix.lower(), True
        default = Path(result.path.stem + suffix)
        if isinstance(result, ScanResult) and (at or suffix != ".csv"):
            part = Selection(result, normalise_places(at or {}))
            for name in part.rest:
                require_known(name, list(part.held) or list(result.parameters), "key to hold")
            result, has_phase = stack.enter_context(part.result()), not part.averaged
        elif at:
            raise InputError(
                "--at chooses a run of a scan, and this file holds none. Leave it out."
            )
        if suffix == ".csv" or isinstance(result, ScanResult):
            return publish(partial(write_csv, columns=table_of(result)), target, default, overwrite)
        source = Source(result)
        source.has_phase = has_phase
        return publish(partial(_write, source), target, default, overwrite)


def _write(source: Source, path: Path) -> None:
    snapshots, _ = source.choose(Request())
    snapshots.sort(key=lambda snapshot: source.times[snapshot])  # VTK needs ascending times
    region = tuple(slice(0, len(axis.coordinates)) for axis in source.axes)
    prefixes = {name: f"{name}_" for name in source.components} or {"": ""}
    constants, moving = {}, {}
    for component, prefix in prefixes.items():
        part = source.parts.get(component, source)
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
            if source.has_phase:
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
