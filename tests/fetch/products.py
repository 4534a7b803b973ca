"""What the tests of the downloaders read from a product."""

from tests.support.helpers import (
    annotation,
)


def provisional(product):
    return annotation(product).xpath("//inputFile[provisional='true']/quality/text()")
