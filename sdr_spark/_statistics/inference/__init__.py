"""From a method's signal and noise to directions, standard errors, tests and k."""
