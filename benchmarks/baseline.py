"""The baseline: read a product's arrays and save them again with netCDF4. Arguments: product, new file."""

import sys
from pathlib import Path

import netCDF4

if __name__ == "__main__":
    (path,) = Path(sys.argv[1]).glob("measurement/*.nc")
    with netCDF4.Dataset(path) as source, netCDF4.Dataset(sys.argv[2], "w") as target:
        source.set_auto_mask(False)
        for burst in (burst for swath in source.groups.values() for burst in swath.groups.values()):
            copy = target.createGroup(burst.path)
            for name, dimension in burst.dimensions.items():
                copy.createDimension(name, len(dimension))
            for name, variable in burst.variables.items():
                new = copy.createVariable(name, "f8", variable.dimensions, "zlib", complevel=1, shuffle=True)
                new[:] = variable[:]
