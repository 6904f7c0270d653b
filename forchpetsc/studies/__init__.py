"""Work made of several runs, or of a run and its derivatives."""
