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
        for k, swath in enumerate(sorted({target.swath for target in errors.targets})):
            points = (
                [getattr(target, name) for target in errors.targets if target.swath == swath]
                for name in names
            )
            axes.scatter(*points, label=swath, marker=_MARKERS[k % len(_MARKERS)], alpha=0.8)
        reach_m = 1.2 * max(
            0.005, *(abs(getattr(target, name)) for target in errors.targets for name in names)
        )
        in_range, in_azimuth = (
            f"{errors.summary[name]['mean']:.3f} ± {errors.summary[name]['std'] or 0:.3f} m" for name in names
        )
        axes.set(
            xlim=(-reach_m, reach_m),
            ylim=(-reach_m, reach_m),
            aspect="equal",
            xlabel="Range error, m",
            ylabel="Azimuth error, m",
        )
        axes.set_title(f"{title}\nrange {in_range}, azimuth {in_azimuth}", fontsize=10)
        for line in axes.axhline, axes.axvline:
            line(0, color="0.5", linewidth=0.8, zorder=0)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    save_figure(figure, path)
