"""The result of a reproduction as text and tables, for a terminal and as one HTML page."""

from dataclasses import dataclass

from lxml.html import builder as tag

from setap.inspection.comparison import Difference, Quantities
from setap.inspection.report import pictures, table, write_page
from setap.messages import printable
from setap.product.read.reader import Product
from setap.validation.verdict import Reproduction

SENSE = "setap minus ESA"

# The picture of a smaller difference would show little but rounding.
_WORTH_DRAWING = {"mm": 0.1, "mm/m": 1e-4}
_MEANINGS = (
    "The geometry rows compare the nodes' residuals in slant range and zero-Doppler time, which do not "
    "depend on the DEM. The FM-rate mismatch is evaluated at ESA's terrain heights. The calibration rows "
    "compare the sums of corrections minus their layers."
)


@dataclass(frozen=True)
class Group:
    """The differences under one `title`. `key` is the group's name in the JSON summary."""

    key: str
    title: str
    differences: dict[str, Difference]


def groups(result: Reproduction) -> tuple[Group, Group]:
    """Return the two groups of differences, the strict one first."""
    limit_mm = next(iter(result.must_agree.values())).tolerance
    return (
        Group("must_agree", f"Must agree to {limit_mm:g} mm", result.must_agree),
        Group("model_dependent", "Depends on another model or input", result.model_dependent),
    )


def verdict(result: Reproduction) -> str:
    """Summarise the outcome in a few sentences."""
    sentences = []
    for group in groups(result):
        past = [name for name, one in group.differences.items() if not one.within]
        outcome = f"tolerance exceeded in {', '.join(past)}" if past else "all within the tolerance"
        sentences.append(f"{group.title}: {outcome}.")
    if result.not_compared:
        sentences.append(f"Not compared: {', '.join(result.not_compared)}.")
    return " ".join(sentences)


def remarks(result: Reproduction) -> list[str]:
    """Return one line for each remark on the inputs and on what was not compared."""
    lines = []
    for role, one in result.provenance.items():
        names = ", ".join(one.esa_names) or "none"
        lines.append(f"{role}: {one.match}: {one.evidence} (ESA names {names})")
    lines += [
        f"{name}: is not compared, and is left out of the sums: {reason}"
        for name, reason in result.not_compared.items()
    ]
    return [printable(line) for line in (*lines, *result.notes)]


def write_report(result: Reproduction, esa: Product, ours: Product, quantities: Quantities) -> None:
    """Write the HTML page, with maps of the `quantities` that differ between the two products."""
    strict, loose = groups(result)
    differing = {
        name: one
        for name, one in (strict.differences | loose.differences).items()
        if abs(one.worst) > _WORTH_DRAWING[one.unit] or not one.within
    }
    drawn = pictures(esa, ours, quantities, differing, SENSE)
    by_cause: dict[str, list[str]] = {}
    for name, cause in result.depends_on.items():
        by_cause.setdefault(cause, []).append(name)
    causes = [f"{', '.join(names)}: depends on {cause}" for cause, names in by_cause.items()]
    kinds = [f"{role}: {'; '.join(found)}" for role, found in result.inputs.items()]
    parts = [
        tag.H1("Reproduction of an ETAD product"),
        tag.P(verdict(result), tag.CLASS("" if result.within else "past"), id="verdict"),
        tag.UL(
            tag.LI(f"Made by {printable(result.esa_processor)}: ", tag.CODE(printable(result.esa_name))),
            tag.LI(f"Made by {result.processor}: ", tag.CODE(ours.name)),
        ),
        tag.P(f"All values are {SENSE}, at {result.nodes} nodes of {result.bursts} bursts."),
        tag.SECTION(tag.H2(strict.title), table(strict.differences), tag.P(_MEANINGS), id=strict.key),
        tag.SECTION(
            tag.H2(loose.title),
            table(loose.differences),
            tag.UL(*map(tag.LI, causes)),
            id=loose.key,
        ),
        tag.H2("Inputs and remarks"),
        tag.UL(*map(tag.LI, remarks(result)), id="notes"),
        tag.P("The new product was made from:"),
        tag.UL(*(tag.LI(printable(kind)) for kind in kinds)),
    ]
    for name, picture in drawn.items():
        parts += [tag.H2(name), picture]
    write_page("ETAD reproduction", parts, result.report)
