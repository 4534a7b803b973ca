"""The two tidal layers, `solid` and `ocean_loading`, and the parts that they share."""
