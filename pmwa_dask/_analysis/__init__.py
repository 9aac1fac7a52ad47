"""From time series to estimates."""
