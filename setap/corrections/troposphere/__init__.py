"""The tropospheric delay. `delay` is the entry point, and the other modules are its parts."""
