"""The validated job."""
