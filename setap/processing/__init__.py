"""From inputs to product: resolving the inputs, computing the bursts, and reusing or writing the result."""
