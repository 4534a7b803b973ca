"""ERA5: what a take needs of it, and a module for each store."""
