"""P-values: the Wald and score tests, and the leverage that decides between them."""
