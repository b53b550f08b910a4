"""The decomposition, transposes, halos, reductions and failure: all that touches MPI."""
