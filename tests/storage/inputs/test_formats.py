"""Files as other programs write them. The grid is square, so that a transposition would pass."""

import re
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import xarray as xr
from PIL import Image

from mpi_tdse import Case, InputError
from mpi_tdse.grid.sampling import sampler

X = np.linspace(-2, 2, 5)
XS, YS = np.meshgrid(X, X, indexing="ij")
V = XS**2 / 2 + YS / 8 + XS * YS**3 / 4 + 0.375
LINE = V[:, 0] * (1 - 0.5j)
AXIS = {"min": -2, "max": 2, "points": 5}


def read(source, axes="xy", key="potential", **keys):
    """Put together from blocks, as pencils would hold it."""
    field = {"values" if hasattr(source, "ndim") else "file": source, **keys}
    case = Case(grid=dict.fromkeys(axes, AXIS), equation={key: field})
    parts = (slice(2), slice(2, 2), slice(2, None))
    if axes == "x":
        return np.concatenate([sampler(case, key, part)(0) for part in parts])
    return np.block([[sampler(case, key, (a, b))(0) for b in parts[::2]] for a in parts])


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "v.txt").write_text(text)
        return tmp_path / "v.txt"

    return write


def listed(heading, *columns):
    separator = next((s for s in ",\t" if s in heading.splitlines()[-1]), " ")
    rows = zip(*(np.ravel(column) for column in columns), strict=True)
    return heading + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "heading",
    [
        *("y_nm,x_nm,V_meV", "y/nm x/nm V/eV", "Y [nm]\tX [nm]\tV(x, y) [eV]", '"y","x","V"'),
        *("# y x V\n# made by poisson.f90", "y,x,V\nnm,nm,meV", "y x V\n(nm) (nm) (meV)"),
        *("# columns: y x V", "% y (um)   x (um)   es.V (V)", "pos_y,pos_x,U", "ypos xpos pot"),
        *("# y nm x nm V meV", "y in nm,x in nm,energy in eV", "# 1:y 2:x 3:V", "Y X Z"),
        *("# column 1: y\n# column 2: x\n# column 3: V", 'VARIABLES = "Y", "X", "V"', "yy xx vv"),
        *("# x from -2 to 2, y from -2 to 2, step 1\ny,x,V", "posY,posX,V_x", "y x V\nrun 7 done"),
        *("y-coordinate,x-coordinate,value", "y position\tx position\tpotential", "y1 x1 V"),
    ],
)
def test_a_heading_with_y_before_x(heading, write):
    assert (read(write(listed(heading, YS, XS, V))) == V).all()
    mirrored = heading.translate(str.maketrans("xyXY", "yxYX")).replace("energx", "energy")
    assert (read(write(listed(mirrored, XS, YS, V))) == V).all()


def test_an_unclear_heading_is_refused_until_the_case_names_the_columns(write):
    path = write(listed("# first y and then x and then the potential", YS, XS, V))
    with refused("has y first"):
        read(path)
    assert (read(path, columns=["y", "x", "V"]) == V).all()


def test_axes_that_are_only_partly_the_grids_are_refused(write):
    with refused("has the coordinates z, x, but the grid's are x, y"):
        read(write(listed("z x V", YS, XS, V)))
    assert (read(write(listed("x z V", XS, YS, V))) == V).all()
    section = xr.DataArray(V.T, dims=("z", "x"))
    with refused("their order is unclear"):
        read(section)
    assert (read(section, transpose=True) == V).all()


def test_one_point_too_many_is_not_taken_for_a_label(write):
    for columns in ([range(6)], [range(6), range(6)]):
        with refused("but the grid is (5,)"):
            read(write(listed("#", *columns)), "x")


def test_other_columns_beside_named_ones(write):
    assert (read(write(listed("i,j,V,y,x,error", YS, XS, V, YS, XS, V / 9))) == V).all()
    assert (read(write(listed("x,y,gate,remark", XS, YS, V, ["ok", ""] * 12 + ["a"]))) == V).all()
    path = write(listed("x y gate (eV) bias (eV)", XS, YS, V, 2 * V))
    with refused("several columns of values: gate(eV), bias(eV). Choose one with dataset"):
        read(path)
    assert (read(path, dataset="bias") == 2 * V).all()


LONG = pd.DataFrame({"y": YS.ravel(), "x": XS.ravel(), "V": V.ravel()})
FRAMES = {
    "line numbers": lambda: pd.DataFrame(V).to_csv(),
    "numbered columns": lambda: pd.DataFrame(V).to_csv(index=False),
    "numbered rows": lambda: pd.DataFrame(V).to_csv(header=False),
    "named columns": lambda: pd.DataFrame(V, columns=list("abcde")).to_csv(sep="\t"),
    "coordinates": lambda: pd.DataFrame(V[::-1], X[::-1], X).to_csv(),
    "printed": lambda: pd.DataFrame(V, X, X).to_string(),
    "pivot": lambda: LONG.pivot(index="y", columns="x", values="V").to_csv(),
    "list": lambda: LONG.sample(frac=1, random_state=1).to_csv(),
    "list saved twice": lambda: LONG.reset_index(names="Unnamed: 0").to_csv(sep=";", decimal=","),
    "printed list": lambda: LONG.to_string(),
}


@pytest.mark.parametrize("form", FRAMES)
def test_pandas(form, write):
    assert (read(write(FRAMES[form]())) == V).all()


def test_a_series_and_labels_that_are_not_the_grid(write):
    for series in (pd.Series(V[0]), pd.Series(V[0], name="V"), pd.Series(V[0], X, name="V")):
        assert (read(write(series.to_csv()), "x") == V[0]).all()
    with refused("has 5 points in x from -20 to 20"):
        read(write(pd.DataFrame(V, 10 * X, X).to_csv()))


@pytest.mark.parametrize(
    "form",
    [
        *(" ({0:.8E},{1:.8E})", "( {0:12.6f} , {1:12.6f} )", "{0} {2} {3}im", '"{0} {2} {3}*I"'),
        *("{0}{2}{3}i", "Complex[{0}, {1}]", "{0}`15.95 {2} {4}*^-2*I", "{0}+{1}j"),
    ],
)
def test_complex_numbers_of_fortran_julia_and_mathematica(form, write):
    def spell(z):
        return form.format(z.real, z.imag, "+-"[int(z.imag < 0)], abs(z.imag), 100 * abs(z.imag))

    assert (read(write("\n".join(map(spell, LINE))), "x") == LINE).all()
    for separator in " \t,":
        text = "\n".join(separator.join(map(spell, row)) for row in V * (1 - 0.5j))
        assert (read(write(text)) == V * (1 - 0.5j)).all()


def test_odd_spellings_of_numbers(write):
    found = read(write("1.234*^-105\n0.5-100\n-I\n1 + I\n2.*I\n"), "x")
    assert found.tolist() == [1.234e-105, 0.5e-100, -1j, 1 + 1j, 2j]


def test_real_and_imaginary_columns(write):
    re_, im = LINE.real, LINE.imag
    for text in (
        listed("# x re im", X, re_, im),
        listed("Im(psi),Re(psi),x,|psi|^2", im, re_, X, abs(LINE) ** 2),
        listed("x psi_imag psi_real", X, im, re_),
        listed("real,imag", re_, im),
    ):
        assert (read(write(text), "x") == LINE).all()
    bare = write(listed("#", X, re_, im))
    assert (read(bare, "x", "initial") == LINE).all()
    with refused('add columns = ["x", "re", "im"]'):  # a potential and its error, perhaps
        read(bare, "x")


@pytest.mark.parametrize("row", ["1.25 " * 200 + "\n", "1 2 3\n", "1.25,"])
def test_a_large_table_of_the_wrong_size_is_neither_parsed_nor_held(row, write):
    path = write(row * (2**19 // len(row)) + "damaged")
    read(np.zeros((5, 5)))  # so that imports are not counted
    tracemalloc.start()
    with pytest.raises(InputError, match="one value for each grid point"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**19


ARRAY = xr.DataArray(V, {"x": X, "y": X}, name="V")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy", None])
def test_xarray_and_netcdf(engine, tmp_path):
    def through(array, encoding=None, **keys):
        if engine:
            array.to_netcdf(tmp_path / "v.nc", engine=engine, encoding={"V": encoding or {}})
        return read(tmp_path / "v.nc" if engine else array, **keys)

    for array in (
        ARRAY,
        ARRAY.T,
        ARRAY[::-1],
        ARRAY.T[::-1],
        xr.DataArray(V.T, dims=("Y", "X"), name="V"),
    ):
        assert (through(array) == V).all()
    stack = xr.concat([ARRAY, 2 * ARRAY], "gate").transpose("y", "gate", "x")
    assert (through(stack, index=1) == 2 * V).all()
    packing = {"dtype": "i2", "scale_factor": 0.125, "add_offset": 3.0, "_FillValue": -9999}
    assert (through(ARRAY, packing) == V).all()
    with refused("is NaN at x = -2"):
        through(ARRAY.where(ARRAY.x > -2), packing)
    wider = xr.DataArray(V, {"x": 2 * X, "y": X}, name="V")
    with pytest.raises(InputError, match=r"x from -4 to 4.*interpolate = true"):
        through(wider)
    expected = XS**2 / 8 + YS / 8 + XS * YS**3 / 8 + 0.375
    np.testing.assert_allclose(through(wider, interpolate=True), expected, atol=1e-13)


def save_matlab_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            values = np.atleast_2d(value if name != "note" else np.uint16([104, 105])).T.copy()
            pairs = [("real", "f8"), ("imag", "f8")]
            file[name] = values.view(pairs) if np.iscomplexobj(values) else values
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_matlab_hdf5])
def test_matlab(save, tmp_path):
    path = tmp_path / "v.mat"
    for variables in (
        {"V": V, "note": "hi"},
        {"V": V[::-1], "x": X[::-1], "y": X},
        {"V": V.T, "X": XS.T, "Y": YS.T},  # as meshgrid makes them
    ):
        save(path, variables)
        assert (read(path) == V).all()
    save(path, {"V": V.T, "x": X, "y": X, "note": "hi"})
    assert (read(path, transpose=True) == V).all()
    with refused("MATLAB's class char"):
        read(path, dataset="note")
    save(path, {"psi": LINE})
    assert (read(path, "x") == LINE).all()
    path.write_bytes(path.read_bytes()[:-60])
    with refused("damaged"):
        read(path, "x")


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "P", "I;16", "transparent"])
def test_an_image_is_a_mask_with_y_upwards(mode, tmp_path):
    mask, path = (XS > 0) & (YS > 1), tmp_path / "mask.png"
    pixels = np.zeros((5, 5), np.uint8)
    pixels[0, 3:] = 255  # white in the top right corner
    if mode == "transparent":
        Image.fromarray(np.dstack([0 * pixels, 255 - pixels])).save(path)
    elif mode == "I;16":
        Image.fromarray(pixels.astype(np.uint16) * 257).save(path)
    else:
        Image.fromarray(pixels).convert(mode).save(path)
    assert (read(path) == mask).all()


def test_an_image_in_colour_is_a_mask_but_not_a_potential(tmp_path):
    pixels = np.full((5, 5, 3), 255, np.uint8)
    pixels[:, 0] = 255, 0, 0
    Image.fromarray(pixels).save(path := tmp_path / "mask.png")
    with refused("is in colour"):
        read(path)
    grid, equation = dict.fromkeys("xy", AXIS), {"potential": "7 * (mask < 0.5)"}
    case = Case(grid=grid, define={"mask": path}, equation=equation)
    assert (sampler(case, "potential", slice(None))(0) == 7 * (XS == -2)).all()


def test_an_image_of_another_size_is_stretched_over_the_box(tmp_path):
    pixels = np.zeros((30, 40), np.uint8)
    pixels[:4, 25:] = 255
    Image.fromarray(pixels).save(path := tmp_path / "mask.png")
    with refused("add interpolate = true to stretch it"):
        read(path)
    np.testing.assert_allclose(read(path, interpolate=True), (XS > 0) & (YS > 1), atol=1e-14)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("heading", ["", "x (nm),V (meV)\n", "Title\nx,V\nnm,meV\n"])
@pytest.mark.parametrize(
    ("row", "column"), [("0,", 2), ("0,n/a", 2), ("0,#REF!", 2), ("#DIV/0!,0", 1), ("NA,3", 1)]
)
def test_a_bad_cell_in_the_first_row_is_named(row, column, heading, separator, write):
    text = heading + row + "\n" + "".join(f"{x},{x * x}\n" for x in range(-3, 4) if x)
    with refused(f"in line {heading.count(chr(10)) + 1}, column {column}"):
        read(write(text.replace(",", separator)), "x", interpolate=True)


@pytest.mark.parametrize("row", ["#DIV/0!,-2,1", ",-2,1", "oops,-2,1", "-2,oops,", "n/a,n/a,n/a"])
def test_a_bad_first_row_of_a_list_is_not_taken_for_labels(row, write):
    heading, _, *rest = listed("x,y,V", XS, YS, V).splitlines()
    for keys in ({}, {"interpolate": True}):
        with refused("in line 2, column"):
            read(write("\n".join([heading, row, *rest])), **keys)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("dtype", "gap", "attributes"),
    [
        ("f8", 9.969209968386869e36, {}),
        ("f4", 9.969209968386869e36, {}),
        ("i2", -32767, {"scale_factor": 1.0}),
        ("f8", -999, {"valid_min": 0.0}),
        ("i4", 999, {"valid_max": np.int32(99)}),
        ("i2", 999, {"valid_range": np.int16([0, 99])}),
        ("i2", 999, {"valid_range": [0.0, 99.0], "scale_factor": 1.0}),
    ],
)
def test_netcdf_has_gaps_that_it_does_not_declare(engine, dtype, gap, attributes, tmp_path):
    def save(values):
        array = xr.DataArray(np.array(values, dtype), dims="x", name="V", attrs=attributes)
        array.to_netcdf(tmp_path / "v.nc", engine=engine, encoding={"V": {"_FillValue": None}})
        return tmp_path / "v.nc"

    assert read(save([0, 1, 2, 3, 99]), "x").tolist() == [0, 1, 2, 3, 99]
    with pytest.raises(InputError, match=r"(?i)nan"):
        read(save([0, 1, gap, 3, 99]), "x")


def test_plain_hdf5_has_no_default_fill(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file["V"] = np.full(5, 65535, "u2")
    assert (read(tmp_path / "v.h5", "x") == 65535).all()


@pytest.mark.parametrize("keys", [{}, {"photometric": "miniswhite"}, {"bigtiff": True}])
@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "i1", "i2", "i4", "f4"])
def test_a_tiff_goes_from_0_to_1_in_any_sample_format(dtype, keys, tmp_path):
    grey = (V - V.min()) / np.ptp(V)
    stored = 1 - grey if "photometric" in keys else grey
    white = 1 if dtype == "f4" else np.iinfo(dtype).max
    tifffile.imwrite(tmp_path / "v.tif", (stored * white).astype(dtype).T[::-1], **keys)
    try:
        found = read(tmp_path / "v.tif")
    except InputError as refusal:
        assert "Pillow cannot read" in str(refusal)
        assert "photometric" in keys and dtype[0] != "f" and dtype not in ("u1", "u2")
    else:
        np.testing.assert_allclose(found, grey, atol=1e-6 + (dtype != "f4") / white)


def test_the_pages_of_a_tiff_are_a_stack(tmp_path):
    pages = np.arange(3, dtype="f4")[:, None, None] * np.ones((5, 5), "f4")
    tifffile.imwrite(path := tmp_path / "v.tif", pages, photometric="minisblack")
    with refused("holds 3 fields"):
        read(path)
    with refused("has 3 entries"):
        read(path, index=3)
    assert [read(path, index=index).mean() for index in (0, 1, -1)] == [0, 1, 2]


def test_valid_files_that_cannot_be_read_are_called_what_they_are(tmp_path):
    tifffile.imwrite(tmp_path / "v.tif", V)
    with refused("a TIFF of 64-bit numbers"):
        read(tmp_path / "v.tif")
    (tmp_path / "v.nc").write_bytes(b"CDF\x05" + bytes(44))
    with refused("nccopy -k nc4"):
        read(tmp_path / "v.nc")
