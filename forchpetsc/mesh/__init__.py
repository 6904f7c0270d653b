"""Mesh sources, and the distributed DMPlex made from them."""
