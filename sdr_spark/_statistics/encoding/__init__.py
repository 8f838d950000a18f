"""From columns as they come, with text and gaps, to features that are all numbers."""
