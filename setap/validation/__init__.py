"""Reproducing one of ESA's products, and evaluating the differences."""
