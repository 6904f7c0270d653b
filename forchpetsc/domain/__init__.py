"""A case laid on its mesh, and the rock there."""
