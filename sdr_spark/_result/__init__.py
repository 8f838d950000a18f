"""What a fit hands to the user: the Reduction, its text, and its saved form."""
