"""`scan`: one case at many values of its keys, on groups of ranks."""
