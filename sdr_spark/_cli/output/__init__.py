"""Writing results, so that no value is altered and no earlier output is lost."""
