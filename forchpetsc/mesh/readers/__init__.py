"""Mesh files. Each format's module fills an `ElementList`; `files.read_mesh` is the way in."""
