"""Evaluating products on the ground: grids, heights, terms, the sampler, and the writers of its results."""
