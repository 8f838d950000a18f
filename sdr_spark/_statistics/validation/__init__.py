"""What held-out rows say: the link from scores to label, what it explains, and k."""
