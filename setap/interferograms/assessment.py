"""The result of an assessment: its figures, and the verdict that follows from them."""

import dataclasses
import datetime
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from setap.interferograms.images import DatePair
from setap.interferograms.measurement import Measurement
from setap.interferograms.statistics import Regression, regression
from setap.messages import counted
from setap.model.arrays import Floats

Verdict = Literal["improved", "unchanged", "worse", "already-corrected", "wrong-sign", "not-assessed"]

# A smaller change of the mean standard deviation is not called a change.
_LEAST_CHANGE = 0.02
# A smaller growth is rounding, and does not make a date worse.
_LEAST_GROWTH_MM = 0.01


@dataclass(frozen=True)
class PairAssessment:
    """The figures of one pair, as LOS displacement. All are None if fewer than two pixels are used.

    Attributes
    ----------
    dates
        In the order of the file's name.
    file
        Its path, relative to the folder of the data.
    pixels
        The number of pixels that are used, which are the same before and after.
    std_before_mm, std_after_mm
        The standard deviation over those pixels.
    slope
        The regression of the data on the correction.
    height_slope_before_mm_km, height_slope_after_mm_km
        The regression of the data on the height.
    """

    dates: DatePair
    file: str
    pixels: int
    std_before_mm: float | None = None
    std_after_mm: float | None = None
    slope: float | None = None
    height_slope_before_mm_km: float | None = None
    height_slope_after_mm_km: float | None = None

    @property
    def change(self) -> float:
        """The relative change of the standard deviation, which is negative if the pair improved."""
        if self.std_before_mm is None or self.std_after_mm is None:
            return math.nan
        return (self.std_after_mm - self.std_before_mm) / max(self.std_before_mm, _LEAST_GROWTH_MM)


@dataclass(frozen=True)
class Variogram:
    """The mean variograms of all pairs. `gain_db` is 10 log10(after / before), so negative is better."""

    distance_km: Sequence[float]
    before_mm2: Sequence[float]
    after_mm2: Sequence[float]
    gain_db: Sequence[float | None]


@dataclass(frozen=True)
class DateAssessment:
    """The root mean square of the standard deviations of the `pairs` that contain a date."""

    date: datetime.date
    pairs: int
    std_before_mm: float
    std_after_mm: float


@dataclass(frozen=True)
class Assessment:
    """How a correction changes a user's data, as `assess` and `correct` return it.

    Attributes
    ----------
    format
        The name of the recognised format.
    layers
        The names of the corrections that were subtracted.
    verdict
        `improved`, `unchanged` or `worse`; `wrong-sign` or `already-corrected` if `slope` clearly says so;
        or `not-assessed` if no pixel is used.
    std_before_mm, std_after_mm
        The mean of the pairs' standard deviations, as LOS displacement.
    slope, slope_error
        The regression of the data on the correction over all pairs, and its standard error. The slope is near
        1 if all is well, near -1 for a wrong sign, and near 0 for data that were already corrected.
    pairs
        Each pair's `dates`, `file`, `pixels`, `std_before_mm`, `std_after_mm`, `slope`,
        `height_slope_before_mm_km` and `height_slope_after_mm_km`. A time series gives consecutive dates.
    variogram
        The lists `distance_km`, `before_mm2`, `after_mm2` and `gain_db`. A negative gain is an improvement.
    std_without_layer_mm
        What `std_after_mm` would be if each layer were omitted.
    worse_dates
        The dates whose pairs got worse, the worst first, with `date`, `pairs`, `std_before_mm` and
        `std_after_mm`.
    left_out
        Why each image that could not be corrected was left out, by its name.
    files
        The corrected files.
    report
        The HTML report, if one was written.
    """

    format: str
    layers: Sequence[str]
    verdict: Verdict
    std_before_mm: float | None
    std_after_mm: float | None
    slope: float | None
    slope_error: float | None
    pairs: Sequence[PairAssessment]
    variogram: Variogram
    std_without_layer_mm: Mapping[str, float]
    worse_dates: Sequence[DateAssessment]
    left_out: Mapping[str, str]
    files: Sequence[Path] = ()
    report: Path | None = None

    @property
    def summary(self) -> str:
        """The verdict in plain sentences."""
        if self.std_before_mm is None or self.std_after_mm is None:
            return "Nothing could be assessed, since no pixel has data, has a correction and is unmasked."
        measured = [pair.change for pair in self.pairs if pair.std_before_mm is not None]
        change_percent = (
            100 * (self.std_after_mm - self.std_before_mm) / max(self.std_before_mm, _LEAST_GROWTH_MM)
        )
        figures = (
            f"The mean standard deviation goes from {self.std_before_mm:.1f} to {self.std_after_mm:.1f} mm "
            f"({change_percent:+.0f} %), and {sum(change < 0 for change in measured)} of "
            f"{counted(len(measured), 'pair')} improved."
        )
        return f"{_HEADLINES[self.verdict]} {figures}"

    def as_dict(self) -> dict[str, Any]:
        """Return what `--json` prints. Dates and paths stay objects."""
        return {"summary": self.summary, **dataclasses.asdict(self)}


_HEADLINES = {
    "improved": "The correction improves these data.",
    "unchanged": "The correction makes no clear difference to these data.",
    "worse": "The correction makes these data worse.",
    "already-corrected": "These data do not contain the modelled errors, so they may be corrected already.",
    "wrong-sign": "The sign of these data seems to be reversed: do not use the correction as it is.",
}


def assessment_of(
    measurements: Sequence[Measurement],
    root: Path,
    format: str,
    layers: Sequence[str],
    left_out: Mapping[str, str],
) -> Assessment:
    """Summarise the `measurements` of the files in the folder `root`."""
    pairs = [_pair_assessment(one, root) for one in measurements]
    covariances = [one.covariance for one in measurements if one.covariance is not None]
    stds_mm = [(one.std_before_mm, one.std_after_mm) for one in pairs if one.std_before_mm is not None]
    before_mm, after_mm = np.mean(np.array(stds_mm), axis=0).tolist() if stds_mm else (None, None)
    dates = {date for one in measurements if one.covariance is not None for date in one.pair.dates}
    fit = regression(covariances, len(dates)) if covariances else None
    growths_m = mean_of_known([one.without_layer_m for one in measurements], len(layers))
    return Assessment(
        format,
        layers,
        _verdict(before_mm, after_mm, fit),
        before_mm,
        after_mm,
        slope=fit.slope if fit else None,
        slope_error=fit.error if fit else None,
        pairs=pairs,
        variogram=_variogram(measurements),
        std_without_layer_mm={
            layer: max(after_mm + 1000 * float(growth_m), 0.0)
            for layer, growth_m in zip(layers, growths_m, strict=True)
            if after_mm is not None and math.isfinite(growth_m)
        },
        worse_dates=_worse_dates(pairs),
        left_out=left_out,
    )


def mean_of_known(arrays: Sequence[Floats], shape: int | tuple[int, ...]) -> Floats:
    """Average `arrays` over the values that are not NaN. Where there is none, the mean is NaN."""
    counts = sum((np.isfinite(one) for one in arrays), np.zeros(shape))
    total = sum((np.nan_to_num(one) for one in arrays), np.zeros(shape))
    return np.asarray(total / np.where(counts, counts, np.nan))


def _pair_assessment(measurement: Measurement, root: Path) -> PairAssessment:
    pair = measurement.pair
    known = PairAssessment(pair.dates, pair.images[0].path.relative_to(root).as_posix(), measurement.pixels)
    if (covariance := measurement.covariance) is None:
        return known
    data, correction, height = np.eye(3)
    corrected = data - correction
    has_relief = height @ covariance @ height > 1.0

    def std_mm(weights: Floats) -> float:
        return 1000 * math.sqrt(max(float(weights @ covariance @ weights), 0))

    def height_slope_mm_km(weights: Floats) -> float | None:
        return (
            float(1e6 * weights @ covariance @ height / (height @ covariance @ height))
            if has_relief
            else None
        )

    fit = regression([covariance], dates=2)
    return dataclasses.replace(
        known,
        std_before_mm=std_mm(data),
        std_after_mm=std_mm(corrected),
        slope=fit.slope if fit else None,
        height_slope_before_mm_km=height_slope_mm_km(data),
        height_slope_after_mm_km=height_slope_mm_km(corrected),
    )


def _verdict(before_mm: float | None, after_mm: float | None, fit: Regression | None) -> Verdict:
    if before_mm is None or after_mm is None:
        return "not-assessed"
    if fit and fit.is_clearly_negative:
        return "wrong-sign"
    if fit and fit.is_clearly_zero:
        return "already-corrected"
    if abs(after_mm - before_mm) <= max(_LEAST_CHANGE * before_mm, _LEAST_GROWTH_MM):
        return "unchanged"
    return "improved" if after_mm < before_mm else "worse"


def _variogram(measurements: Sequence[Measurement]) -> Variogram:
    if not measurements:
        return Variogram([], [], [], [])
    means = mean_of_known([one.variograms for one in measurements], measurements[0].variograms.shape)
    distance_m2, before_m2, after_m2 = means[:, np.isfinite(means[0])]
    return Variogram(
        distance_km=(np.sqrt(distance_m2) / 1000).tolist(),
        before_mm2=(1e6 * before_m2).tolist(),
        after_mm2=(1e6 * after_m2).tolist(),
        gain_db=[
            10 * math.log10(after / before) if before and after else None
            for before, after in zip(before_m2, after_m2, strict=True)
        ],
    )


def date_assessments(pairs: Sequence[PairAssessment]) -> list[DateAssessment]:
    stds_mm = defaultdict(list)
    for pair in pairs:
        for date in pair.dates if pair.std_before_mm is not None else ():
            stds_mm[date].append((pair.std_before_mm, pair.std_after_mm))
    return [
        DateAssessment(date, len(own), *np.sqrt(np.mean(np.array(own) ** 2, axis=0)).tolist())
        for date, own in sorted(stds_mm.items())
    ]


def _worse_dates(pairs: Sequence[PairAssessment]) -> list[DateAssessment]:
    worse = [
        one for one in date_assessments(pairs) if one.std_after_mm > one.std_before_mm + _LEAST_GROWTH_MM
    ]
    return sorted(worse, key=lambda one: one.std_before_mm - one.std_after_mm)


def examples(pairs: Sequence[PairAssessment]) -> dict[str, int]:
    """Return the positions of the best, the median and the worst pair, as far as they are distinct."""
    ranked = sorted(
        (k for k, pair in enumerate(pairs) if not math.isnan(pair.change)), key=lambda k: pairs[k].change
    )
    if len(ranked) < 3:
        return dict(zip(("best", "worst") if len(ranked) == 2 else ("only",), ranked, strict=False))
    return {"best": ranked[0], "median": ranked[len(ranked) // 2], "worst": ranked[-1]}


PAIR_HEADINGS = (
    "pair",
    "std before (mm)",
    "std after (mm)",
    "change",
    "slope",
    "height slope before (mm/km)",
    "height slope after (mm/km)",
)


def pair_row(pair: PairAssessment) -> tuple[str, ...]:
    """Return the cells under `PAIR_HEADINGS`."""

    def cell(value: float | None, style: str) -> str:
        return "-" if value is None or math.isnan(value) else format(value, style)

    return (
        f"{pair.dates[0]} to {pair.dates[1]}",
        cell(pair.std_before_mm, ".2f"),
        cell(pair.std_after_mm, ".2f"),
        cell(pair.change, "+z.0%"),
        cell(pair.slope, "z.2f"),
        cell(pair.height_slope_before_mm_km, "z.1f"),
        cell(pair.height_slope_after_mm_km, "z.1f"),
    )
