"""The methods, each of which turns a Problem into a Solution."""
