"""The grid, a case's fields sampled on it, and the state that a run yields."""
