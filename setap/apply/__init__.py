"""Using a product: corrected SLCs, phase screens, the bias of offset tracking, and reflector errors."""
