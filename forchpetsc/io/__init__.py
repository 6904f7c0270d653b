"""Files: tables, Eclipse's formats and results."""
