"""Continuous Lagrange elements for the potential."""
