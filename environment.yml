# An MPI and a parallel h5py without root or a compiler. See docs/install.md.
name: tdse
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - h5py>=3.11=mpi_openmpi*
  - mpi4py>=4.1
  - numba>=0.60
