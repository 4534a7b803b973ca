"""One module for each correction. Pure: arrays in, arrays out."""
