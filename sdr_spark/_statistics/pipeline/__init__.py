"""A fit in three steps: prepare, solve and finish. Read `fit` first."""
