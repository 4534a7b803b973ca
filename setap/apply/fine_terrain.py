# TRANSITION
from setap.mapping.heights import DemHeights

__all__ = ["DemHeights"]
