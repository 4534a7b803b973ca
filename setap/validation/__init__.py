"""Making one of ESA's products again, and judging what differs."""
