"""From inputs to product: `survey` finds them, `burst` computes one burst, `produce` streams all to disk."""
