# TRANSITION: setap/fetch/check.py imports this name from here.
from setap.files.rasters.gdal import TIFF_MAGIC

__all__ = ["TIFF_MAGIC"]
