"""Cell-centred finite volumes with two-point fluxes."""
