"""A simulated IW data take in the real file formats, for the demo, the tests and the benchmarks."""
