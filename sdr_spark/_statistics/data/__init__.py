"""The first pass over a table, and what it tells of the features and the label."""
