# TRANSITION
from setap.mapping.radar_grid import parse_looks

__all__ = ["parse_looks"]
