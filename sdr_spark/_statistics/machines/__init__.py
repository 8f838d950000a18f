"""The binary problems: their labels, losses, objective and solvers."""
