"""What every method is given, a `Job`, and what it gives back, a `Solution`."""
