"""The time loop: step, observe, write, stop."""
