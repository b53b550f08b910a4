"""Writing a time series on a uniform grid as VTKHDF 2.0 image data, which ParaView reads."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.storage.hdf5 import library


def write_vtkhdf(
    path: Path,
    axes: Sequence[tuple[float, float, int]],
    times: Reals,
    frames: Iterable[Iterable[tuple[str, Reals]]],
    constants: Mapping[str, Reals],
) -> None:
    """Writes a time series of images.

    Each axis is (first point, spacing, points), and arrays are indexed [x, y, z].

    `frames` gives the named arrays of each time, one array at a time. `constants` are stored once.
    """
    origin, spacing, points = zip(*axes, *[(0.0, 1.0, 1)] * (3 - len(axes)), strict=True)
    with library().File(path, "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(
            Version=[2, 0],
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for count in points for end in (0, count - 1)],
            Origin=origin,
            Spacing=spacing,
            Direction=np.eye(3).ravel(),
        )
        steps, data = root.create_group("Steps"), root.create_group("PointData")
        steps.attrs["NSteps"] = len(times)
        steps["Values"] = times
        offsets = steps.create_group("PointDataOffsets")
        # In VTK, x varies fastest.
        for name, values in constants.items():
            data[name], offsets[name] = values.T[None], np.zeros(len(times), np.int64)
        for number, frame in enumerate(frames):
            for name, values in frame:
                if number == 0:
                    data.create_dataset(name, (len(times), *values.T.shape), values.dtype)
                    offsets[name] = np.arange(len(times))
                data[name][number] = values.T
