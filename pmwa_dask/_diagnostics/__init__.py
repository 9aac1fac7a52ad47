"""The checks that decide whether a value is converged."""
