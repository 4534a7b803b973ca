"""Corrections for a whole time series, on a user's grid or at points."""
