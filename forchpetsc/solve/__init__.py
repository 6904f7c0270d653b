"""The time loop, Newton's method and the preconditioners."""
