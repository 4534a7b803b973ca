"""Correcting a user's interferograms and time series, and assessing whether the correction helped."""
