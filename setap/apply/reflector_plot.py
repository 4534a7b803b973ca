"""Location errors as a scatter plot, like figure 4 of the paper."""

from pathlib import Path

from matplotlib.figure import Figure

from setap.apply.location_error import LocationErrors
from setap.sampling.figures import require_picture_format, save_figure

_MARKERS = "os^Dv<"


def plot_errors(errors: LocationErrors, path: Path) -> None:
    """Draw the raw and the corrected `errors` side by side, each to its own scale, into the file `path`."""
    require_picture_format(path)
    figure = Figure((9.5, 4.9), 110, layout="constrained")
    for axes, prefix, title in zip(figure.subplots(1, 2), ("raw_", ""), ("Raw", "With ETAD"), strict=True):
        names = f"{prefix}range_m", f"{prefix}azimuth_m"
        largest_m = max(abs(getattr(target, name)) for target in errors.targets for name in names)
        unit, per_metre = ("m", 1) if largest_m >= 1 else ("cm", 100)
        for k, swath in enumerate(sorted({target.swath for target in errors.targets})):
            points = (
                [per_metre * getattr(target, name) for target in errors.targets if target.swath == swath]
                for name in names
            )
            axes.scatter(*points, label=swath, marker=_MARKERS[k % len(_MARKERS)], alpha=0.8)
        reach = 1.2 * per_metre * max(0.005, largest_m)
        in_range, in_azimuth = (_mean_and_std(errors.summary[name], per_metre) for name in names)
        axes.locator_params(nbins=6)
        axes.set(
            xlim=(-reach, reach),
            ylim=(-reach, reach),
            aspect="equal",
            xlabel=f"Range error ({unit})",
            ylabel=f"Azimuth error ({unit})",
        )
        axes.set_title(f"{title}\nrange {in_range} {unit}, azimuth {in_azimuth} {unit}", fontsize=10)
        for line in axes.axhline, axes.axvline:
            line(0, color="0.5", linewidth=0.8, zorder=0)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    save_figure(figure, path)


def _mean_and_std(summary: dict[str, float | None], per_metre: int) -> str:
    """A single target has no standard deviation."""
    return " ± ".join(f"{per_metre * value:z.2f}" for value in summary.values() if value is not None)
