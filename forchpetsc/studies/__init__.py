"""Work made of several runs: convergence, comparison and the paper's tables."""
