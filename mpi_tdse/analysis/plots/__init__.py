"""Pictures and movies of result files, drawn with no display and no MPI."""
