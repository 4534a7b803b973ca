"""What the tests of the downloaders read from a product, or from the inputs that were chosen for one."""

from tests.support.helpers import annotation


def provisional(product):
    return annotation(product).xpath("//inputFile[provisional='true']/quality/text()")


def provisional_among(inputs):
    return [one.quality for used in inputs.values() for one in used if one.provisional]


def names(inputs, role):
    return [one.file.name for one in inputs[role]]
