"""The methods, written against `rows.blocks.Engine`. NumPy and SciPy only."""
