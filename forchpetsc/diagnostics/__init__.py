"""Checks of a case on its mesh, and of its results."""
