"""The annotation's list of the SLC products, swaths and bursts that a product covers."""

from setap.files.xml_writing import Element, add, add_all
from setap.model.slc import Slice
from setap.product.write.content import Description


def add_components(parent: Element, product: Description) -> None:
    """Fill `productComponents` with the counts, and with each SLC product's swaths and bursts."""
    slices = product.take.slices
    add(parent, "numberOfInputProducts", len(slices))
    add(parent, "numberOfSwaths", len(product.swath_names))
    add(parent, "numberOfBursts", len(product.grids))
    product_list = add(parent, "inputProductList", count=len(slices))
    for slice_index, piece in enumerate(slices, 1):
        node = add(product_list, "inputProduct", pIndex=slice_index)
        add(node, "productID", f"{piece.name}.SAFE")
        add_all(node, {"startTime": piece.span.start, "stopTime": piece.span.stop})
        _add_swaths(node, piece, product)


def _add_swaths(parent: Element, piece: Slice, product: Description) -> None:
    """SNAP finds a swath by its position in the list, so absent swaths before the last get empty entries."""
    last = max((swath for swath in piece.swaths if swath.bursts), key=lambda swath: swath.number)
    swath_list = add(parent, "swathList", count=last.number)
    for number in range(1, last.number + 1):
        name = f"{last.mode}{number}" if last.is_tops else last.name
        node = add(swath_list, "swath", sIndex=number)
        add(node, "swathID", name)
        grids = [grid for grid in product.grids if grid.slice is piece and grid.swath.name == name]
        indices = add(node, "bIndexList", count=len(grids))
        for grid in grids:
            add(indices, "bIndex", grid.burst_index)
