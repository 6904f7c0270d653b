"""The hybridised Raviart-Thomas method."""
