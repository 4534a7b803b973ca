"""Settings: their schema, and reading and printing them as TOML."""
