"""ERA5 downloads: the data that a take needs, and a module for each store."""
