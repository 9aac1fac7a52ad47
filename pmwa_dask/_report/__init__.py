"""Results as text: tables, headers, CSV and JSON."""
