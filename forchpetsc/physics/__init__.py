"""Laws, fluids and exact solutions: arrays in and out, no PETSc."""
