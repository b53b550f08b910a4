"""Writing a time series as VTKHDF 2.0, which ParaView reads: an image, or a mesh of any points."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.storage.hdf5 import library

# By the number of axes: VTK's type of cell (line, quad, hexahedron), and the order of its corners.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: dict[int, tuple[int, Sequence[tuple[int, ...]]]] = {
    1: (3, [(0,), (1,)]),
    2: (9, _SQUARE),
    3: (12, [(*xy, z) for z in (0, 1) for xy in _SQUARE]),
}


class Image(NamedTuple):
    """A uniform grid. Each axis is (first point, spacing, points)."""

    axes: Sequence[tuple[float, float, int]]

    def describe(self, root: Any, steps: int) -> Callable[[Reals], Reals]:
        """Writes the geometry, and returns a function that arranges one time's array for VTK."""
        origin, spacing, points = zip(
            *self.axes, *[(0.0, 1.0, 1)] * (3 - len(self.axes)), strict=True
        )
        root.attrs.update(
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for count in points for end in (0, count - 1)],
            Origin=origin,
            Spacing=spacing,
            Direction=np.eye(3).ravel(),
        )
        return lambda values: values.T[None] if steps > 1 else values.T  # x varies fastest


class Mesh(NamedTuple):
    """Any grid, by the Cartesian coordinates of its points, which are indexed […, 3]."""

    points: Reals

    def describe(self, root: Any, steps: int) -> Callable[[Reals], Reals]:
        numbers = np.arange(self.points.size // 3).reshape(self.points.shape[:-1])
        kind, corners = _CELLS[numbers.ndim]
        shifted = (tuple(slice(step, step - 1 or None) for step in corner) for corner in corners)
        cells = np.stack([numbers[region].ravel() for region in shifted], 1)
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")
        root.update(
            NumberOfPoints=[numbers.size],
            NumberOfCells=[len(cells)],
            NumberOfConnectivityIds=[cells.size],
            Points=self.points.reshape(-1, 3),
            Connectivity=cells.ravel(),
            Offsets=len(corners) * np.arange(len(cells) + 1),
            Types=np.full(len(cells), kind, np.uint8),
        )
        if steps > 1:
            same = np.zeros(steps, np.int64)  # every time has the one mesh
            root["Steps"].update(PartOffsets=same, NumberOfParts=same + 1, PointOffsets=same)
            root["Steps"].update(CellOffsets=same[:, None], ConnectivityIdOffsets=same[:, None])
        return np.ravel


def write_vtkhdf(
    path: Path,
    geometry: Image | Mesh,
    times: Reals,
    frames: Iterable[Iterable[tuple[str, Reals]]],
    constants: Mapping[str, Reals],
) -> None:
    """Writes a time series of arrays that are indexed by the grid's axes.

    `frames` gives the named arrays of each time, one array at a time. `constants` are stored once.
    """
    with library().File(path, "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = [2, 0]
        data, offsets = root.create_group("PointData"), {}
        if len(times) > 1:  # VTK finds no arrays in a series of one
            steps = root.create_group("Steps")
            steps.attrs["NSteps"], steps["Values"] = len(times), times
            offsets = steps.create_group("PointDataOffsets")
        arranged = geometry.describe(root, len(times))
        for name, values in constants.items():
            data[name], offsets[name] = arranged(values), np.zeros(len(times), np.int64)
        for number, frame in enumerate(frames):
            for name, values in frame:
                length, *shape = (block := arranged(values)).shape
                if number == 0:
                    data.create_dataset(name, (len(times) * length, *shape), values.dtype)
                    offsets[name] = length * np.arange(len(times))
                data[name][number * length : (number + 1) * length] = block
