"""The positions of the satellite and the grid nodes, as functions of arrays that use no files or network.

An equation number without a source refers to Gisinger et al. (2022), doi:10.1109/TGRS.2022.3194216.
"""
