"""A short run and --help, against importing the libraries, with a warm cache."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial

from common import best_seconds

COMMANDS = {
    "imports": ["-c", "import numpy, numba, h5py, mpi4py.MPI"],
    "sech-well": ["-m", "mpi_tdse", "sech-well"],
    "--help": ["-m", "mpi_tdse", "--help"],
    "bare Python": ["-c", ""],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        call = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        tasks = {name: partial(call, [sys.executable, *words]) for name, words in COMMANDS.items()}
        best = best_seconds(tasks, rounds)
    for name, seconds in best.items():
        print(f"{name:12} {seconds:6.3f} s, {seconds / best['imports']:.2f} times the imports")


if __name__ == "__main__":
    main()
