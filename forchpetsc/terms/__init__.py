"""The terms of the mass balance."""
