"""Map grids, geocoding, and GeoTIFF and figure output."""
