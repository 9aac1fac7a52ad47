"""Executors, clusters and the run loop. No physics here."""
