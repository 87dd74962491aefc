"""Measurements in the user's files: time series, arrays and images."""
