"""Numerical tools that know nothing of tables: matrices, histograms, k-means, line search."""
