"""An assessment as one self-contained HTML page."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from lxml import html
from lxml.html import builder as tag
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from setap._version import __version__
from setap.interferograms.assessment import (
    PAIR_HEADINGS,
    Assessment,
    PairAssessment,
    date_assessments,
    examples,
    pair_row,
)
from setap.interferograms.measurement import Measurement, PairPicture
from setap.io.pages import page_bytes
from setap.messages import printable
from setap.sampling.figures import draw_map, embedded_png

_BEFORE = "#c0392b"
_AFTER = "#1f2933"
# More thin lines would hide the mean, and longer tables are folded.
_MOST_LINES = 60
_MOST_OPEN_ROWS = 30
_STYLE = """
#verdict { font-size: 1.2rem; padding: .8rem 1rem; border-left: .4rem solid #777; background: #f3f4f6; }
#verdict.improved { border-color: #1b7f3b; background: #eef8f0; }
#verdict:is(.worse, .wrong-sign, .already-corrected) { border-color: #b00020; background: #fdf0f1; }
table { max-height: 34rem; } th { position: sticky; top: 0; background: white; white-space: normal; }
td + td, th + th { text-align: right; } td:last-child { min-width: 0; } summary { cursor: pointer; }
#pairs td:last-child, #pairs th:last-child { text-align: left; overflow-wrap: anywhere; min-width: 16rem; }
#pairs td:last-child { font-size: .8rem; }
"""


def report_page(
    result: Assessment,
    measurements: Sequence[Measurement],
    pictures: Mapping[str, PairPicture],
    facts: Mapping[str, str],
) -> bytes:
    """Return the page. `pictures` are those of the `examples`, and `facts` describe the inputs."""
    parts = [
        tag.H1("Effect of the ETAD correction"),
        tag.P(result.summary, tag.CLASS(result.verdict), id="verdict"),
    ]
    if result.left_out:
        reasons = [
            tag.LI(tag.CODE(printable(name)), f": {printable(why)}") for name, why in result.left_out.items()
        ]
        parts += [
            tag.P(
                f"{len(reasons)} of the images could not be corrected, and are left out.", tag.CLASS("past")
            ),
            _folded(tag.UL(*reasons, id="left-out"), len(reasons), "images"),
        ]
    parts.append(tag.UL(*(tag.LI(f"{name}: {printable(fact)}") for name, fact in facts.items()), id="facts"))
    if result.std_after_mm is not None:
        parts += [
            *_overview(result),
            *_variograms(result, measurements),
            *_layers(result, result.std_after_mm),
            *_worse_dates(result),
            tag.H2("Examples"),
            tag.P(
                "Positive is towards the satellite, and each map has its mean removed. Grey pixels have no "
                "data, or are masked."
            ),
        ]
    for name, number in examples(result.pairs).items():
        pair = result.pairs[number]
        parts += [
            tag.H3(f"The {name} pair: {pair_row(pair)[0]}"),
            _image(_maps(pair, pictures[name]), f"The {name} pair before and after its correction"),
        ]
    rows = [(*pair_row(pair), f"{pair.pixels:,}", printable(pair.file)) for pair in result.pairs]
    table = _table(
        (*PAIR_HEADINGS, "pixels", "file"), rows, "pairs", [pair.change > 0 for pair in result.pairs]
    )
    parts += [
        tag.H2("All pairs"),
        tag.P(
            "The height slope is the regression of the data on the terrain height. Pairs that got worse "
            "are red."
        ),
        _folded(table, len(rows), "pairs"),
        tag.P(f"Written by setap {__version__}."),
    ]
    return page_bytes("ETAD assessment", parts, _STYLE)


def _table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], name: str, is_marked: Iterable[bool] = ()
) -> html.HtmlElement:
    lines = [tag.TR(*map(tag.TD, row)) for row in rows]
    for line, marked in zip(lines, is_marked, strict=False):
        if marked:
            line.set("class", "past")
    return tag.TABLE(tag.TR(*map(tag.TH, headings)), *lines, id=name)


def _folded(element: html.HtmlElement, rows: int, what: str) -> html.HtmlElement:
    return (
        element if rows <= _MOST_OPEN_ROWS else tag.DETAILS(tag.SUMMARY(f"Show the {rows} {what}"), element)
    )


def _image(figure: Figure, description: str) -> html.HtmlElement:
    return tag.IMG(src=embedded_png(figure), alt=description)


def _figure(columns: int, height: float = 3.6) -> tuple[Figure, Any]:
    figure = Figure((11.2, height), 100, layout="constrained")
    return figure, figure.subplots(1, columns)


def _overview(result: Assessment) -> list[html.HtmlElement]:
    figure, (by_pair, by_date) = _figure(2)
    stds_mm = np.array([(one.std_before_mm, one.std_after_mm) for one in result.pairs], float)
    by_pair.plot(*stds_mm.T, "o", color=_AFTER, markersize=5 if len(stds_mm) < 100 else 2, clip_on=False)
    by_pair.axline((0, 0), slope=1, color="0.6", linewidth=1)
    limits = 0, 1.05 * np.nanmax(stds_mm) or 1
    by_pair.set(xlim=limits, ylim=limits, xlabel="before (mm)", ylabel="after (mm)")
    by_pair.set_title("Each pair; those below the line improved", fontsize=10)

    dates = date_assessments(result.pairs)
    days = np.array([one.date for one in dates], "datetime64[D]")
    style = {"marker": "o", "markersize": 4 if len(dates) < 60 else 2, "linewidth": 0.8}
    by_date.plot(days, [one.std_before_mm for one in dates], color=_BEFORE, label="before", **style)
    by_date.plot(days, [one.std_after_mm for one in dates], color=_AFTER, label="after", **style)
    by_date.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))  # type: ignore[no-untyped-call]
    by_date.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    by_date.set(ylim=0, ylabel="standard deviation (mm)")
    by_date.set_title("Each date, over the pairs that contain it", fontsize=10)
    by_date.legend()

    slope = "The correction is constant over the data, so the slope is not defined."
    if result.slope is not None:
        slope = (
            f"The slope of the data against the correction is {result.slope:.2f} ± "
            f"{result.slope_error:.2f}. It is near 1 if all is well, near −1 for a wrong sign, and near 0 "
            "for data that were already corrected."
        )
    return [
        tag.H2("Standard deviation"),
        tag.P(
            "All values are LOS displacement, on the same pixels before and after. Real ground motion also "
            "adds to the standard deviation; --mask excludes deforming areas."
        ),
        _image(figure, "The standard deviation before and after, by pair and by date"),
        tag.P(slope, id="slope"),
    ]


def _variograms(result: Assessment, measurements: Sequence[Measurement]) -> list[html.HtmlElement]:
    mean = result.variogram
    if not mean.distance_km:
        return [tag.H2("Variogram"), tag.P("Too few pixels are used for a variogram.")]
    figure, (curves, gain) = _figure(2)
    for one in measurements[:: -(-len(measurements) // _MOST_LINES)]:
        distance_m2, *semivariances_m2 = one.variograms[:, np.isfinite(one.variograms[0])]
        for values_m2, colour in zip(semivariances_m2, (_BEFORE, _AFTER), strict=True):
            curves.plot(np.sqrt(distance_m2) / 1000, 1e6 * values_m2, color=colour, linewidth=0.4, alpha=0.25)
    curves.plot(mean.distance_km, mean.before_mm2, color=_BEFORE, linewidth=2.5, label="mean before")
    curves.plot(mean.distance_km, mean.after_mm2, color=_AFTER, linewidth=2.5, label="mean after")
    is_positive = max(*mean.before_mm2, *mean.after_mm2) > 0
    curves.set(yscale="log" if is_positive else "linear", ylabel="semivariance (mm²)")
    curves.legend()
    gain.axhline(0, color="0.6", linewidth=1)
    gain.plot(mean.distance_km, np.array(mean.gain_db, float), color=_AFTER, linewidth=2.5)
    gain.set(ylabel="after / before (dB)")
    for axes in curves, gain:
        axes.set(xscale="log", xlabel="distance (km)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    return [
        tag.H2("Variogram"),
        tag.P(
            "The semivariance is half the mean squared difference between two pixels at a given distance. "
            "A ratio below 0 dB is an improvement, and −3 dB halves the variance. Weather models do not "
            "resolve turbulence, so expect a gain mainly beyond about 25 km, and where there is relief."
        ),
        _image(figure, "The variograms before and after, and their ratio"),
    ]


def _layers(result: Assessment, after_mm: float) -> list[html.HtmlElement]:
    growths_mm = [without_mm - after_mm for without_mm in result.std_without_layer_mm.values()]
    rows = [
        (layer, f"{without_mm:.2f}", f"{without_mm - after_mm:+z.2f}")
        for layer, without_mm in result.std_without_layer_mm.items()
    ]
    return [
        tag.H2("Effect of each layer"),
        tag.P(
            f"With all layers, the mean standard deviation is {after_mm:.2f} mm. A layer helps if omitting "
            "it raises that value. A layer that adds over 1 % is red; --layers selects the others."
        ),
        _table(
            ("omitted layer", "mean std (mm)", "change (mm)"),
            rows,
            "layers",
            [one < -0.01 * after_mm for one in growths_mm],
        ),
    ]


def _worse_dates(result: Assessment) -> list[html.HtmlElement]:
    if not result.worse_dates:
        return [tag.H2("Dates that got worse"), tag.P("No date got worse.")]
    rows = [
        (str(one.date), str(one.pairs), f"{one.std_before_mm:.2f}", f"{one.std_after_mm:.2f}")
        for one in result.worse_dates
    ]
    return [
        tag.H2("Dates that got worse"),
        tag.P(
            "The pairs that contain these dates got worse on average; the worst date is first. One badly "
            "modelled date also affects the dates that it is paired with."
        ),
        _folded(_table(("date", "pairs", *PAIR_HEADINGS[1:3]), rows, "dates"), len(rows), "dates"),
    ]


def _maps(pair: PairAssessment, picture: PairPicture) -> Figure:
    rows, columns = picture.data_m.shape
    figure, panels = _figure(3, float(np.clip(2.8 * rows / columns + 0.7, 1.8, 4.5)))
    maps_m = {
        f"before: {pair.std_before_mm:.1f} mm": picture.data_m,
        "correction": picture.correction_m,
        f"after: {pair.std_after_mm:.1f} mm": picture.data_m - picture.correction_m,
    }
    is_used = np.isfinite(picture.data_m)
    maps_mm = [1000 * (one - (one[is_used].mean() if is_used.any() else 0)) for one in maps_m.values()]
    limit_mm = max(np.percentile(np.abs(one[is_used]), 99.5) for one in maps_mm) if is_used.any() else 1.0
    for axes, title, values_mm in zip(panels, maps_m, maps_mm, strict=True):
        draw_map(axes, picture.grid, values_mm, title, "mm", signed=True, limit=limit_mm)
    return figure
