"""Time steps: one propagator to a file, the choice among them, and the step controller."""
