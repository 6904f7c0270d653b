"""The methods in space."""
