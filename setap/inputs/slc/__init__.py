"""Sentinel-1 SLC products: their annotations, and how they group into slices and data takes."""
