"""Standard errors and tests for machines, and the `Solution` made of them. Read `method` first."""
