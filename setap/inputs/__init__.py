"""Finding input files, and one reader for each format: files in, model out."""
