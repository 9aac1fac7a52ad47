"""Errors and bins of any series. No physics here."""
