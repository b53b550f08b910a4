"""A kill at every single change to the disk, simulated by copying the folder just before it."""

import os
from pathlib import Path

import pytest
import xarray
from runs import assert_same_results, files_in, small_case

from mpi_tdse.simulation.loop import run
from mpi_tdse.storage import layout
from mpi_tdse.storage.reader import open_result
from mpi_tdse.storage.transactions import PAGE, transaction


def moments_of(folder, work):
    """The distinct contents of the lasting files, with writes also cut off after a page."""
    seen = []

    def look():
        files = files_in(folder)
        lasting = {n: data for n, data in files.items() if not n.endswith(("partial", "staged"))}
        if lasting not in seen:
            seen.append(lasting)

    def watched(function):
        return lambda *args, **options: (look(), function(*args, **options))[1]

    def write_a_page(descriptor, data, offset, pwrite=os.pwrite):
        return pwrite(descriptor, data[: PAGE - offset % PAGE], offset)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "pwrite", watched(write_a_page))
        for owner, name in ((os, "ftruncate"), (Path, "replace"), (Path, "unlink")):
            patch.setattr(owner, name, watched(getattr(owner, name)))
        work()
    return seen


def restore(folder, files):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder / "r.h5"


@pytest.mark.parametrize(
    "output", [{}, pytest.param({"compress": True, "stride": 2}, marks=pytest.mark.long)]
)
def test_every_moment_of_a_run_leaves_a_file_that_opens_and_resumes(output, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 1000)  # so that the index grows new blocks
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    settings = {"snapshots": 3, "checkpoint_every": 0, **output}
    case = small_case({"time.steps": 2, "time.end": 0.2, "output": settings})
    reference = restore(tmp_path / "whole", {})
    moments = moments_of(reference.parent, lambda: run(case, reference))
    counts = []
    for number, files in enumerate(moments):
        path = restore(tmp_path / str(number), files)
        if path.exists():
            assert_same_results(path, reference, 0, unfinished=True)
            with open_result(path) as result:
                counts.append(len(result.t))
            if number % 8 == 0:
                with xarray.open_dataset(path) as result:
                    assert len(result.psi.values) == result.sizes["t"] == counts[-1]
        summary = run(case, path, resume=True)
        assert summary.finished and not summary.warnings
        assert_same_results(path, reference, 1e-13)
    assert counts == sorted(counts) and set(counts) == {1, 2, 3}


def test_every_moment_of_an_extension_keeps_the_finished_run(tmp_path):
    short = {"time.steps": 1, "time.end": 0.1, "output.stride": 2}
    longer = small_case(short | {"time.steps": 2, "time.end": 0.2})
    reference = restore(tmp_path / "whole", {})
    run(small_case(short), reference)
    moments = moments_of(reference.parent, lambda: run(longer, reference, resume=True))
    for number, files in list(enumerate(moments))[::3]:
        path, messages = restore(tmp_path / str(number), files), []
        with open_result(path) as result:
            assert len(result.t) >= 2
        run(longer, path, resume=True, notify=messages.append)
        assert "at step 0" not in messages[0]
        assert_same_results(path, reference, 1e-13)


def test_a_failed_transaction_changes_nothing(tmp_path):
    path = tmp_path / "r.h5"
    run(small_case(), path, wall_time=0)
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError), transaction(path) as file:
        file["t"].resize(2, axis=0)
        file["t"][1] = 0.3
        file.flush()
        raise ZeroDivisionError
    assert path.read_bytes() == before
