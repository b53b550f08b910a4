import shutil
import sys

import h5py
import numpy as np
import pytest
import xarray
from runs import alone, assert_same_results, small_case

from mpi_tdse import __version__
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError, StorageError
from mpi_tdse.parallel import decomposition as decompositions
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.simulation.loop import run
from mpi_tdse.storage import layout, transfers
from mpi_tdse.storage.reader import open_result
from mpi_tdse.storage.results import ResultWriter, write_states
from mpi_tdse.storage.transfers import Rows

PARALLEL = h5py.get_config().mpi


def case_on(shape, **output):
    grid = {a: {"min": 0, "max": n - 1, "points": n} for a, n in zip("xyz", shape, strict=False)}
    fields = {"potential": 0, "initial": 1}
    return small_case({"grid": grid, "equation": fields, "output": output, "define": None})


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture
def drivers(monkeypatch):
    """The HDF5 drivers with which this rank opens files."""
    used, initialise = set(), h5py.File.__init__

    def spy(file, *args, **options):
        used.add(options.get("driver"))
        initialise(file, *args, **options)

    monkeypatch.setattr(h5py.File, "__init__", spy)
    return used


@pytest.mark.mpi
@pytest.mark.parametrize("route", ["mpio", "serial"])
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("shape", "stride"), [((50,), [7]), ((7, 9), [1, 1]), ((3, 8), [4, 3]), ((8, 5, 7), [3, 1, 2])]
)
def test_the_file_holds_the_ranks_rows(
    route, compress, shape, stride, mpi_tmp_path, monkeypatch, drivers
):
    if route == "mpio" and not PARALLEL:
        pytest.skip("needs a parallel h5py")
    monkeypatch.setenv("MPI_TDSE_IO", route)
    monkeypatch.setattr(decompositions, "TRANSFER_BYTES", 200)
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 300)
    case = case_on(shape, stride=stride, compress=compress)
    decomposition, psi, path = (
        Decomposition(Communicator(), shape),
        noise(2, *shape),
        mpi_tmp_path / "r.h5",
    )
    writer = ResultWriter(decomposition, path, layout.Layout(case, "run", 3, 3, {"norm": float}))
    writer.create(psi[0, decomposition.rows].real)
    for k in range(2):
        rows = Rows.of(decomposition, psi[k, decomposition.rows], case.strides)
        writer.append({"t": [k], "norm": [k + 5]}, rows, {"t": k})
    writer.publish()

    kept = (slice(None), *(slice(None, None, n) for n in stride))
    assert ("mpio" in drivers) == (route == "mpio")
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["psi"], psi[kept])
        np.testing.assert_array_equal(file["potential"], psi[kept][0].real)
        np.testing.assert_array_equal(file["x"], np.arange(shape[0])[kept[1]])
        np.testing.assert_array_equal(file["observables/norm"], [5, 6])
        assert file["psi"].compression == ("gzip" if compress else None)


@pytest.mark.mpi
def test_a_run_writes_the_same_file_on_any_ranks(mpi_tmp_path, drivers, monkeypatch):
    monkeypatch.delenv("MPI_TDSE_IO", raising=False)
    comm, case = Communicator(), small_case()
    run(case, mpi_tmp_path / "all.h5")
    assert ("mpio" in drivers) == (PARALLEL and comm.size > 1)
    own = mpi_tmp_path / f"alone-{comm.rank}.h5"
    run(case, own, comm=alone())
    assert_same_results(mpi_tmp_path / "all.h5", own, 1e-11)


@pytest.mark.mpi
def test_rank_0_writes_a_file_that_some_rank_cannot_see(mpi_tmp_path, monkeypatch, drivers):
    monkeypatch.delenv("MPI_TDSE_IO", raising=False)
    comm = Communicator()
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(transfers, "_stamp", lambda path: None)
    decomposition, states = Decomposition(comm, (5, 4)), noise(1, 5, 4)
    path = mpi_tmp_path / "g.h5"
    local = states[0, decomposition.rows]
    write_states(path, case_on((5, 4)), decomposition, [local], local.real, {}, False)
    assert "mpio" not in drivers
    with open_result(path) as result:
        np.testing.assert_array_equal(result.psi, states)


@pytest.mark.mpi
def test_stationary_states_are_never_thinned(mpi_tmp_path):
    decomposition, states, path = (
        Decomposition(Communicator(), (5, 4)),
        noise(2, 5, 4),
        mpi_tmp_path / "g.h5",
    )
    potential = np.zeros((5, 4), complex)
    potential[-1] = -1j
    local = (
        potential[decomposition.rows]
        if potential[decomposition.rows].any()
        else potential[decomposition.rows].real
    )
    arguments = (
        case_on((5, 4), stride=2),
        decomposition,
        list(states[:, decomposition.rows]),
        local,
    )
    write_states(path, *arguments, {"energy": np.array([0.5, 1.5])}, overwrite=False)
    with pytest.raises(InputError, match="overwrite=True"):
        write_states(path, *arguments, {}, overwrite=False)
    with open_result(path) as result:
        assert (result.kind, result.complete, list(result.t)) == ("ground", True, [0, 1])
        np.testing.assert_array_equal(result.psi, states)
        np.testing.assert_array_equal(result.potential, potential)
        np.testing.assert_array_equal(result.observables["energy"], [0.5, 1.5])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "r.h5"
    run(small_case({"output.observe_every": 4}), path)
    return path


def test_xarray_finds_named_coordinates(finished):
    result = xarray.load_dataset(finished)
    assert (result.psi.dims, result.potential.dims) == (("t", "x", "y"), ("x", "y"))
    assert set(result.data_vars) == {"psi", "potential"}
    np.testing.assert_allclose(result.t, [0, 0.3, 0.6])
    x, y = result.x, result.y
    np.testing.assert_allclose(result.psi[0], np.exp(-((x - 1) ** 2 + y**2) / 2 + 0.5j * y))
    np.testing.assert_allclose(result.potential, (x**2 + y**2) / 2 + 0.2 * x * y)
    observables = xarray.load_dataset(finished, group="observables")
    np.testing.assert_allclose(observables.t, [0, 0.4, 0.6])
    assert observables.autocorrelation.dtype == complex
    np.testing.assert_allclose(observables.norm.sel(t=0.6), np.pi)


def test_the_reader_tells_how_the_file_was_made(finished):
    with open_result(finished) as result:
        assert (result.kind, result.complete) == ("run", True)
        assert parse_case(result.case_text) == small_case({"output.observe_every": 4})
        assert (result.attributes["format_version"], result.attributes["version"]) == (
            1,
            __version__,
        )
        assert result.attributes["iterations"] > 0


def test_compression_shrinks_a_state_that_is_mostly_zero(tmp_path):
    decomposition, psi = Decomposition(Communicator(), (200, 200)), np.zeros((200, 200), complex)
    psi[:10] = noise(10, 200)
    for name, compress in (("plain", False), ("packed", True)):
        case = case_on((200, 200), compress=compress)
        write_states(tmp_path / name, case, decomposition, [psi] * 4, psi.real, {}, False)
    assert (tmp_path / "packed").stat().st_size < (tmp_path / "plain").stat().st_size / 4


def test_an_h5py_that_cannot_be_loaded_gets_its_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(StorageError, match="serial h5py"):
        run(small_case(), tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())


def test_the_reader_refuses_what_it_cannot_read(finished, tmp_path):
    later = shutil.copy(finished, tmp_path / "later.h5")
    with h5py.File(later, "r+") as file:
        file.attrs["format_version"] = 4
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "text.h5").write_text("[grid]")
    (tmp_path / "cut.h5").write_bytes(finished.read_bytes()[:9000])
    run(small_case(), tmp_path / "stopped.h5", wall_time=0)
    for name, words in {
        "later.h5": "version 4.*Upgrade",
        "other.h5": "not written by mpi_tdse",
        "text.h5": "not an HDF5 file",
        "cut.h5": "damaged",
        "missing.h5": "No such file",
        "stopped.h5.checkpoint": "is a checkpoint",
        ".": "not a file",
    }.items():
        with pytest.raises(InputError, match=words):
            open_result(tmp_path / name)
