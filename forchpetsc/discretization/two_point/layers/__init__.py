"""MODFLOW 6's form of a layered aquifer, on two-point fluxes: each cell holds its own water table."""
