"""An open processor for the Sentinel-1 Extended Timing Annotation Dataset (ETAD)."""
