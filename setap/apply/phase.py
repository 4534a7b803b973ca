# TRANSITION
from setap.apply.screens import phase_screen

__all__ = ["phase_screen"]
