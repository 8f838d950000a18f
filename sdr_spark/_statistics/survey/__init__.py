"""The first pass, and what it tells of the features and the label."""
