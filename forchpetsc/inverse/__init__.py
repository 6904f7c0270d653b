"""From measurements to coefficients: derivatives of a run, fits of a case, and fits of laboratory data."""
