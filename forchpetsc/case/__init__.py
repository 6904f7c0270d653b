"""A case file, read and validated into SI values."""
