"""Which part of a file is the field. Messages here continue a sentence that names the file."""

from typing import Any

import numpy as np

from mpi_tdse.case.fields import shape_mismatch
from mpi_tdse.case.refusals import BadValueError, quoted, suggestion


def choose_dataset(wanted: str | None, names: list[str]) -> str:
    """The dataset asked for, or the only one there is."""
    if not names:
        raise BadValueError("holds no arrays. Save the values as .npy, HDF5 or a text table.")
    if wanted is None and len(names) > 1:
        listed = ", ".join(names[:20])
        raise BadValueError(f'holds several arrays: {listed}. Choose one with dataset = "…".')
    name = names[0] if wanted is None else wanted.strip("/")
    if name not in names:
        raise BadValueError(f"has no dataset {quoted(wanted)}. {suggestion(name, names[:200])}")
    return name


def choose_index(index: int, count: int) -> int:
    """The index from 0, given one that may be negative."""
    if not -count <= index < count:
        raise BadValueError(
            f"has {count} entries, so index = {index} is out of range. The first is 0, the last -1."
        )
    return index % count


def check_array(
    dtype: np.dtype[Any], found: tuple[int, ...], shape: tuple[int, ...], index: int | None
) -> tuple[int, ...]:
    """Refuse an array that is no field on the grid. Returns the index into a stack, or ()."""
    if dtype.kind not in "biufc":
        held = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise BadValueError(f"holds {held}. Save a plain array of real or complex numbers.")
    if index is not None:
        if found[1:] != shape:
            raise BadValueError(
                f"has shape {found}, which is no stack of fields of shape {shape}. "
                "Remove index, or change the grid."
            )
        return (choose_index(index, found[0]),)
    if found[1:] == shape:
        raise BadValueError(f"holds {found[0]} fields, in shape {found}. Choose with index = 0.")
    if found != shape:
        raise BadValueError(shape_mismatch(found, shape))
    return ()
