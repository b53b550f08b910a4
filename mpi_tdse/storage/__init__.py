"""Result files, checkpoints and arrays on disk: all that touches HDF5."""
