"""A small case, and ways to compare the files of its runs."""

import h5py
import numpy as np

from mpi_tdse.case import Case
from mpi_tdse.parallel.communicator import Communicator


def small_case(changes=None):
    """Not separable, not square, and over in a few milliseconds."""
    case = Case(
        name="small",
        grid={"x": {"min": -7, "max": 7, "points": 31}, "y": {"min": -6, "max": 6, "points": 26}},
        define={"coupling": 0.2},
        equation={
            "potential": "(x**2 + y**2)/2 + coupling*x*y",
            "initial": "exp(-((x - 1)**2 + y**2)/2 + 0.5j*y)",
        },
        time={"end": 0.6, "steps": 6},
        method={"pade_order": 2},
        output={"snapshots": 3},
        observables={"right": "x > 0"},
    )
    return case.replace(changes or {})


def alone():
    """A communicator of this rank only."""
    return Communicator().mpi.Split(Communicator().rank)


def contents(path):
    """Every dataset of a file, by its full name."""
    found = {}

    def keep(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[...]

    with h5py.File(path, "r") as file:
        file.visititems(keep)
    return found


def assert_same_results(path, reference, tolerance=1e-10, *, unfinished=False):
    """An `unfinished` file must hold the beginning of each series."""
    found, expected = contents(path), contents(reference)
    assert found.keys() == expected.keys()
    for name in expected.keys() - {"restart/checksum", "restart/iterations"}:
        wanted = expected[name][: len(found[name])] if unfinished else expected[name]
        assert found[name].shape == wanted.shape, name
        if wanted.dtype.kind == "S":
            assert found[name].tolist() == wanted.tolist()
            continue
        np.testing.assert_allclose(found[name], wanted, rtol=0, atol=tolerance, err_msg=name)
    assert len(found["psi"]) == len(found["t"]) == len(found["restart/step"])


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
