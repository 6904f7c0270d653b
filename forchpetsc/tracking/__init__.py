"""Pathlines: particles carried by the pore velocity, from the mass rates through the cells' faces."""
