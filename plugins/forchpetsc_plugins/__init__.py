"""The laws, problems and writers that ship with forchpetsc."""
