"""The `pmwa` command."""
