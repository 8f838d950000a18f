"""Smooth curves of a few directions: what they explain, and how they turn the directions."""
