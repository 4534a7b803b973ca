"""Where the sensor and the grid nodes are. Pure: arrays in, arrays out."""
