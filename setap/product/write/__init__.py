"""Writing setap's products."""
