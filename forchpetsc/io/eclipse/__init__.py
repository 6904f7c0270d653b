"""Eclipse's keyword format."""
