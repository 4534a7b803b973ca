"""Downloads: one module for each source, and one cache. Nothing here runs without `--fetch`."""
