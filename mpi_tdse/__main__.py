"""`python -m mpi_tdse`."""

import sys

from mpi_tdse.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
