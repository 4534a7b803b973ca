"""Looking at any ETAD product: its summary, its integrity, its maps, and its differences from another."""
