"""The tropospheric delay. `delay` is the entry; the other modules are its parts."""
