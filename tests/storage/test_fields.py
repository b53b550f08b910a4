"""Fields from files: any type, order and dialect gives the same values, or a named cause."""

import pickle
import re
import tracemalloc

import h5py
import numpy as np
import pytest

from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler

VALUES = np.array([[1.5, -2.25, 1234.5], [0.125, 5, 6], [7, -8.75, 0.5], [10, 11.5, 12]])


def read(path, shape=(4, 3), key="initial", **options):
    """The whole field, put together as three ranks would hold it, one of them without rows."""
    grid = {
        a: {"min": 0, "max": (n - 1) / 2, "points": n} for a, n in zip("xyz", shape, strict=False)
    }
    case = Case(grid=grid, equation={key: {"file": path, **options}})
    return np.concatenate([sampler(case, key, slice(*r))(0) for r in ((0, 1), (1, 1), (1, None))])


def refused(message):
    return pytest.raises(InputError, match=f"^equation.initial: .*{re.escape(message)}")


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = values


WRITERS = {
    "npy": np.save,
    "npz": np.savez_compressed,
    "h5": lambda path, values: save_hdf5(path, v=values),
}


@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "<i8", "f2", ">f4", ">f8", "g", "c8", ">c16"])
@pytest.mark.parametrize("suffix", WRITERS)
def test_any_number_type_and_memory_order(suffix, dtype, tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / f"v.{suffix}"
    values = rng.integers(0, 99, (4, 3, 5)) * (1 + 2j if "c" in dtype else 1)
    for order in "CF":
        WRITERS[suffix](path, values.astype(dtype, order=order))
        np.testing.assert_array_equal(read(path, (4, 3, 5)), values.astype(dtype))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("suffix", WRITERS)
def test_an_index_picks_from_a_stack(suffix, order, tmp_path):
    WRITERS[suffix](path := tmp_path / f"v.{suffix}", np.array([VALUES, 2 * VALUES], order=order))
    assert (read(path, index=0) == VALUES).all()
    assert (read(path, index=-1) == 2 * VALUES).all()
    with refused("Choose with index"):
        read(path)
    with refused("index = 2 is out of range"):
        read(path, index=2)


@pytest.mark.parametrize(("suffix", "order"), [("npy", "C"), ("npy", "F"), ("h5", "C")])
def test_only_the_wanted_rows_are_held(suffix, order, tmp_path):
    values = np.arange(2048 * 1024.0).reshape(2048, 1024).copy(order)
    WRITERS[suffix](path := tmp_path / f"v.{suffix}", values)
    grid = {"x": {"min": 0, "max": 1, "points": 2048}, "y": {"min": 0, "max": 1, "points": 1024}}
    case = Case(grid=grid, equation={"initial": path})
    sampler(case, "initial", slice(0))  # so that imports are not counted
    tracemalloc.start()
    found = sampler(case, "initial", slice(700, 1000))(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found == values[700:1000]).all()
    assert peak < values.nbytes / 2


@pytest.mark.parametrize("suffix", WRITERS)
def test_bad_arrays(suffix, tmp_path):
    path = tmp_path / f"v.{suffix}"
    for values, message in [
        (VALUES.T, "has shape (3, 4), but the grid is (4, 3), indexed [x, y]. It looks transposed"),
        (VALUES[1:], "has shape (3, 3), but the grid is (4, 3)"),
        (np.float64(1), "has shape ()"),
        (VALUES.astype("S8"), "plain array of real or complex numbers"),
        (np.where(VALUES == 0.5, np.inf, 0), f"v.{suffix} is infinite at x = 1, y = 1."),
    ]:
        WRITERS[suffix](path, values)
        with refused(message):
            read(path)
    whole = path.read_bytes()
    for length in (0, 20, len(whole) - 8):
        path.write_bytes(whole[:length])
        with refused("damaged"):
            read(path)


def test_no_pickle_is_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", VALUES.astype(object))
    np.savez(tmp_path / "objects.npz", VALUES.astype(object))
    (tmp_path / "pickled.npy").write_bytes(pickle.dumps(VALUES))
    for name in ("objects.npy", "objects.npz"):
        with refused("Python objects, which are never loaded"):
            read(tmp_path / name)
    with refused("is a pickle"):
        read(tmp_path / "pickled.npy")


def test_missing_files_and_datasets(tmp_path):
    save_hdf5(tmp_path / "wells.h5", **{"deep/well": VALUES, "flat": 0 * VALUES})
    np.savez(tmp_path / "both.npz", well=VALUES, flat=0 * VALUES)
    assert (read(tmp_path / "wells.h5", dataset="/deep/well") == VALUES).all()
    assert (read(tmp_path / "both.npz", dataset="well") == VALUES).all()
    for name in ("wells.h5", "both.npz"):
        with refused("Choose one with dataset"):
            read(tmp_path / name)
        with refused("Did you mean 'flat'?"):
            read(tmp_path / name, dataset="falt")
    with refused("Did you mean 'wells.h5'?"):
        read(tmp_path / "well.h5")
    with refused("not a regular file"):
        read(tmp_path)


def test_named_dimensions_show_a_transposed_square(tmp_path):
    with h5py.File(path := tmp_path / "v.h5", "w") as file:
        file["v"] = VALUES[:3]
        for dimension, name in zip(file["v"].dims, "yx", strict=True):
            file.create_dataset(name, data=[0, 0.5, 1]).make_scale(name)
            dimension.attach_scale(file[name])
    assert (read(path, (3, 3)) == VALUES[:3].T).all()


def table(separator, rows=VALUES, form="{}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in rows.tolist())


POINTS = np.array([(i / 2, j / 2, value) for (i, j), value in np.ndenumerate(VALUES)])
TABLES = {
    "spaces": table("   "),
    "commas": table(", "),
    "tabs and CRLF": table("\t").replace("\n", "\r\n"),
    "CR": table(",").replace("\n", "\r"),
    "titles and comments": "Run 7, at 4 K\n\na,b,c\n" + table(",") + "# end\n,,\n",
    "margins": "".join(f";{line};\n" for line in table(";").split()),
    "decimal commas": "sep=;\n" + table(";").replace(".", ","),
    "decimal commas and spaces": table(" ").replace(".", ","),
    "quoted decimal commas": table(",", form='"{}"').replace(".", ","),
    "Fortran": table(" ", form="{:.6E}").replace("E", "D"),
    "typeset minus": table(" ").replace("-", "−"),
    "list": table(" ", POINTS),
    "list in any order": table(",", POINTS[::-1]),
    "list with named columns": "# V (meV), y (nm), X (nm)\n" + table(",", POINTS[:, ::-1]),
}


@pytest.mark.parametrize("dialect", TABLES)
def test_text_tables(dialect, tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (path := tmp_path / "v.csv").write_bytes(TABLES[dialect].encode(encoding))
        np.testing.assert_array_equal(read(path), VALUES)


def test_text_tables_from_numpy_in_one_and_three_dimensions(tmp_path):
    path, line = tmp_path / "v.txt", VALUES[:, 0] * (1 - 2j)
    for values in (line, line[None], np.column_stack([np.arange(4) / 2, line])):
        np.savetxt(path, values)
        assert (read(path, (4,)) == line).all()
    cube = np.arange(60.0).reshape(4, 3, 5)
    np.savetxt(path, [(*np.divide(index, 2), value) for index, value in np.ndenumerate(cube)])
    assert (read(path, cube.shape) == cube).all()


BAD_TABLES = {
    "It looks transposed": table(" ", VALUES.T),
    "holds labels": "9,0,1,2\n" + table(",", np.column_stack([[3, 1, 4, 2], VALUES])),
    "3 values in line 1, but 2 in line 3": table(" ").replace("-8.75", ""),
    "'' in line 3, column 2": table(",").replace("-8.75", ""),
    "'#N/A' in line 1, column 1": table(",").replace("1.5", "#N/A", 1),
    "'about 1.5' in line 1": table(",").replace("1.5", "about 1.5", 1),
    "'(8.75)' in line 3": table(",").replace("-8.75", "(8.75)"),
    "'Total' in line 5": table(",") + "Total,1,2\n",
    "has both": table("\t").replace("1234.5", "1,234"),
    "',' could mark decimals or thousands": "1,234\t2\t3\n" * 4,
    "'.' could mark decimals or thousands": "1.234;2;3\n" * 4,
    "is NaN at x = 1, y = 0.5": table(" ").replace("-8.75", "nan"),
    "x = 0.1 in line 1, which is not on the grid": table(" ", np.add(POINTS, [0.1, 0, 0])),
    "repeats": table(" ", POINTS[[*range(11), 10]]),
    "holds no table": "a b c\n",
    "unknown format": "\0\0\0\0\1\2",
}


@pytest.mark.parametrize("message", BAD_TABLES)
def test_bad_text_tables(message, tmp_path):
    (path := tmp_path / "v.txt").write_text(BAD_TABLES[message])
    with refused(message):
        read(path)
