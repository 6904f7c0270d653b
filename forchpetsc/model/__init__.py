"""A case on a mesh: the terms of the one operator."""
