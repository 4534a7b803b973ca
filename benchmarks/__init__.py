"""Speed and memory, as ratios of things that are measured side by side. `make bench` runs them."""
