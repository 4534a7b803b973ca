"""The physical models of the corrections, as functions of arrays that use no files or network.

An equation number without a source refers to Gisinger et al. (2022), "The Extended Timing Annotation Dataset
for Sentinel-1", IEEE Transactions on Geoscience and Remote Sensing 60, doi:10.1109/TGRS.2022.3194216.
"""
