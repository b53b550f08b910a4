"""SIGKILL for all ranks at a random moment of a run that spends most of its time writing."""

import random
import signal
import time
from contextlib import suppress
from pathlib import Path

import h5py
import pytest
import xarray
from runs import assert_same_results, contents, small_case

from launch import finish, kill, members, run_cli, start_cli
from mpi_tdse.simulation.loop import run

# The ranks of the launch that is killed, and of the one that resumes.
RANKS = [(2, 1), (3, 1), (1, 2), (2, 1), (3, 1), (2, 3), (3, 2)]
OUTPUTS = [{}, {"compress": True}, {"stride": [2, 1], "observe_every": 3}]
ARGUMENTS = ("case.toml", "-o", "r.h5", "--resume")


def busy_case(output):
    settings = {"snapshots": 9, "checkpoint_every": 0, **output}
    return small_case({"time.steps": 16, "time.end": 0.8, "output": settings})


def kill_midway(folder, ranks, chance):
    """After a random number of checkpoints, and a random part of the time between two."""
    process = start_cli(*ARGUMENTS, ranks=ranks, cwd=folder)
    changes, latest, times = chance.randrange(13), None, [time.monotonic()]
    try:
        while len(times) <= changes + 1:
            assert process.poll() is None, process.communicate()
            assert time.monotonic() - times[-1] < 200
            if (mark := progress_mark(folder)) not in (None, latest):
                latest = mark
                times.append(time.monotonic())
            time.sleep(0.001)
        time.sleep(chance.uniform(0, 1.5) * min(times[-1] - times[-2], 0.1))
    finally:
        mapped = shared_memory_of(process)
        kill(process)
    status = finish(process).returncode
    left = [path for path in mapped if path.exists()]
    for path in left:
        path.unlink(missing_ok=True)
    # Open MPI's own segments are removed by its launcher, which was killed too.
    assert not [path for path in left if not path.name.startswith(("vader_segment", "sm_segment"))]
    return status == -signal.SIGKILL


def shared_memory_of(process):
    """The files in /dev/shm that a launcher and its ranks have mapped."""
    lines = []
    for pid in members(process):
        with suppress(OSError):
            lines += Path(f"/proc/{pid}/maps").read_text().splitlines()
    return {Path(line[line.index("/dev/shm/") :]) for line in lines if " /dev/shm/" in line}


def progress_mark(folder):
    try:
        return (folder / "r.h5.checkpoint").stat().st_mtime_ns
    except FileNotFoundError:
        started = (folder / "r.h5.partial").exists()
        return "started" if started else None


def survive_kills(count, tmp_path):
    chance, snapshots = random.Random(count), []
    for number, output in enumerate(OUTPUTS[:count]):
        run(busy_case(output), tmp_path / f"whole-{number}.h5")
    for trial in range(count):
        case = busy_case(OUTPUTS[trial % len(OUTPUTS)])
        reference = tmp_path / f"whole-{trial % len(OUTPUTS)}.h5"
        first, second = RANKS[trial % len(RANKS)]
        path = tmp_path / str(trial) / "r.h5"
        path.parent.mkdir()
        (path.parent / "case.toml").write_text(case.to_toml())

        assert kill_midway(path.parent, first, chance)
        left = sorted(file.name for file in path.parent.glob("r.h5*"))
        if path.exists():
            assert_same_results(path, reference, unfinished=True)
            stored = contents(path)
            assert xarray.load_dataset(path).psi.shape == stored["psi"].shape
            assert len(stored["t"]) >= snapshots_before_checkpoint(path, case)
        snapshots.append(len(stored["t"]) if path.exists() else 0)
        print(f"kill {trial} on {first} ranks: {snapshots[-1]} snapshots, {left}")

        if second == 1:
            assert not run(case, path, resume=True).warnings
        else:
            result = run_cli(*ARGUMENTS, ranks=second, cwd=path.parent)
            assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
        assert_same_results(path, reference, 1e-10)
    return snapshots


def snapshots_before_checkpoint(path, case):
    """These were finished, so they must be in the file."""
    checkpoint = path.with_name("r.h5.checkpoint")
    if not checkpoint.exists():
        return 1
    with h5py.File(checkpoint) as file:
        return sum(step < file.attrs["step"] for step in case.snapshot_steps())


@pytest.mark.long
def test_a_few_kills(tmp_path):
    assert min(survive_kills(2, tmp_path)) < 9


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_a_hundred_kills(tmp_path):
    assert set(survive_kills(100, tmp_path)) >= set(range(7))
