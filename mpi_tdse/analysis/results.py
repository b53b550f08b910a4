"""`open_result`: any result file, with the numbers behind its pictures."""

import os
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.analysis.plots.request import Request, require_known
from mpi_tdse.analysis.plots.resampled import source_of
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.plots.view import select
from mpi_tdse.analysis.plots.vortices import Vortices, find_vortices
from mpi_tdse.arrays import Reals, density_of
from mpi_tdse.errors import InputError
from mpi_tdse.storage import reader, scans

_PIXELS = 720  # along each axis, on which vortices are sought


class Momentum(NamedTuple):
    """|φ(p)|² on a mesh of momenta, by "px", "py" and "pz". Its integral is the norm."""

    momenta: dict[str, Reals]
    density: Reals


class Result(reader.Result):
    """An open result of a run or of `ground`."""

    def momentum(self, snapshot: int = -1, component: str | None = None) -> Momentum:
        """Returns the distribution of the canonical momentum, of one component or of all."""
        source, snapshot = self._source(snapshot, component)
        source.require_momenta([axis.name for axis in source.axes])
        whole, axes = tuple(slice(0, len(a.coordinates)) for a in source.axes), source.axes
        names = [component] if component or not self.components else self.components
        scale = np.prod([axis.step**2 / (2 * np.pi * source.hbar) for axis in axes])
        density = sum(density_of(np.fft.fftn(source.psi(snapshot, n)(whole))) for n in names)
        momenta = {f"p{axis.name}": axis.momenta(source.hbar) for axis in axes}
        return Momentum(momenta, np.fft.fftshift(scale * density))

    def vortices(
        self, snapshot: int = -1, component: str | None = None, **at: float | tuple[float, float]
    ) -> Vortices:
        """Returns the vortices in a plane, of the first component unless told. In 3D, give z=0."""
        source, snapshot = self._source(snapshot, component)
        for name in at:
            require_known(name, [axis.name for axis in source.axes], "axis")
        if len((view := select(source.axes, at)).free) != 2:
            raise InputError("Vortices need a plane. In three dimensions, choose one with z=0.")
        read = source.psi(snapshot, component or next(iter(self.components), None))
        return find_vortices(view, read, view.pixels(view.free, _PIXELS))

    def _source(self, snapshot: int, component: str | None) -> tuple[Source, int]:
        if component is not None:
            require_known(component, self.components, "component")
        source = source_of(self).within({})
        return source, source.choose(Request(snapshot=snapshot))[1][0]


class ScanResult(scans.ScanResult):
    """An open scan, whose runs are such results."""

    _result_class = Result


def open_result(path: str | os.PathLike[str]) -> Any:
    """Opens the file of a run, finished or not, of `ground`, or of `scan`."""
    return ScanResult.open_any(path)
