"""What `forchpetsc new` writes: cases and plugin packages to start from."""
