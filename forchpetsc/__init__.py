"""Parallel simulation of non-Darcy flow in porous media."""
