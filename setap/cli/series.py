"""The commands that correct a time series or a network of interferograms."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setap import flags
from setap.cli import console, options
from setap.errors import CheckFailedError

if TYPE_CHECKING:
    from setap.interferograms.assessment import Assessment
    from setap.series.stack import WrittenSeries

# Of more pairs, the terminal shows only the best, the median and the worst.
_MOST_ROWS = 12


@click.command()
@click.argument("products", type=options.PATH, nargs=-1, metavar="[PRODUCT...]")
@options.of(flags.STACK)
def stack(
    products: tuple[Path, ...],
    grid: Path | None,
    points: Path | None,
    output: Path,
    epoch: str | None,
    fetch: bool | None,
    **choices: Any,
) -> None:
    """Write the corrections of every date on your own grid, or at points.

    PRODUCT is an ETAD product, or a folder of products. The MintPy, NetCDF and GeoTIFF formats hold the
    apparent LOS displacement in metres, positive towards the satellite: subtract it from your time series.
    The LiCSBAS format holds the slant delay in radians, positive for a longer path. A CSV table of --points
    holds each correction in metres with the product's sign, so a delay is positive.

    With --fetch and --track instead of PRODUCT, the command also makes the products, and resumes if it is
    run again. If a requested date fails or has no product, the others are written and the exit code is 1.

    \b
    Example:
      setap stack demo/product repeat/product --points demo/reflectors.csv -o series.csv
    """
    if (grid is None) == (points is None):
        raise click.UsageError("Give either --grid or --points.")
    given = _popped_for_fetch(choices, flags.STACK_FETCHING, fetch)
    if fetch:
        if products or epoch or not grid:
            raise click.UsageError(
                "--fetch needs --grid, and takes no PRODUCT or --epoch; --keep names the products' folder."
            )
        _fetched(grid, output, choices | given)
        return
    if not products:
        raise click.UsageError("Name the products, or give --fetch with --track and the dates.")
    with console.reporting():
        written = _from_products(products, grid, points, output, epoch, **choices)
    for path in written.files:
        console.print_path(path)
    if choices["dates"] is not None and written.missing_dates:
        raise CheckFailedError(
            f"the stack lacks the requested dates {', '.join(map(str, written.missing_dates))}",
            "add their products, or add --fetch and --track to make them",
        )


def _popped_for_fetch(
    choices: dict[str, Any], fetching: Sequence[flags.Flag], fetch: bool | None
) -> dict[str, Any]:
    """Remove the flags that need --fetch from `choices`, and return those that were given."""
    popped = {flag: choices.pop(flag.keyword) for flag in fetching}
    given = [flag for flag, value in popped.items() if value not in (None, ())]
    if given and not fetch:
        name = given[0].spelling
        raise click.UsageError(f"{name} applies only with --fetch; add --fetch, or remove {name}.")
    return {flag.keyword: popped[flag] for flag in given}


def _fetched(grid: Path, output: Path, keywords: dict[str, Any]) -> None:
    from setap.api import make_settings
    from setap.series.fetching import fetch_stack

    if "track" not in keywords:
        raise click.UsageError("--fetch needs --track; `setap search` lists the tracks over an area")
    with console.reporting():
        settings = make_settings(keywords.pop("config", None))
    with console.reporting(settings.log):
        made = fetch_stack(grid, output, config=settings, progress=console.Progress("date"), **keywords)
    for path in made.files:
        console.print_path(path)
    if made.failures:
        total = len(made.failures) + len(made.products)
        raise CheckFailedError(
            f"the stack lacks {len(made.failures)} of {total} dates: {', '.join(map(str, made.failures))}",
            "fix the causes that are listed above, and run the same command again",
        )


def _from_products(
    products: tuple[Path, ...],
    grid: Path | None,
    points: Path | None,
    output: Path,
    epoch: str | None,
    **given: Any,
) -> "WrittenSeries":
    from setap.model import arguments
    from setap.sampling.added_terms import AddedTerms
    from setap.sampling.heights import HeightOptions
    from setap.series.points import is_for_phase, write_points
    from setap.series.stack import SeriesRequest, write_on_grid

    added = AddedTerms.checked(
        given["add"], given["plate"], given["slcs"], for_phase=not points or is_for_phase(output)
    )
    request = SeriesRequest.checked(
        products, given["layers"], given["polarisation"], given["reference"], given["dates"], added
    )
    heights = HeightOptions.checked(given["dem"], given["geoid"], given["dem_heights"])
    progress = console.Progress("date")
    if points:
        if given["format"]:
            raise click.UsageError("--format applies only with --grid; remove --format.")
        return write_points(request, points, output, heights, arguments.epoch(epoch, "epoch"), progress)
    if epoch or grid is None:
        raise click.UsageError("--epoch applies only with --points; remove --epoch.")
    return write_on_grid(request, grid, output, given["format"], heights, progress)


@click.command()
@click.argument("data", type=options.PATH)
@click.argument("products", type=options.PATH, nargs=-1, metavar="[PRODUCT...]")
@options.of(flags.CORRECT)
def correct(as_json: bool, **choices: Any) -> None:
    """Write corrected copies of interferograms or of a time series, and a report on their effect.

    DATA is MintPy's timeseries.h5 or ifgramStack.h5, or a file or folder of HyP3, LiCSAR, dolphin, OPERA
    DISP-S1, ARIA GUNW, GMTSAR, PyRate or ISCE2 topsStack. It is never changed. PRODUCT is an ETAD product or
    a folder of products; with --fetch, setap makes the products instead.

    The exit code is 1 if a pair lacks a product and is left out, or if the data seem to have the wrong sign.

    \b
    Example, after `setap demo -o series --dates 6 --turbulence`:
      setap correct series/mintpy/timeseries.h5 series/products -o corrected
    """
    from setap.interferograms import correction

    result = _assessed(correction.correct, **choices)
    if as_json:
        console.print_json(result.as_dict())
    else:
        with console.reporting():
            if result.verdict in ("worse", "already-corrected"):
                console.log.warning("%s Read the report before you use the corrected files.", result.summary)
            else:
                console.log.info("%s", result.summary)
        for path in filter(None, (*result.files, result.report)):
            console.print_path(path)
    _require_sound(result)


@click.command()
@click.argument("data", type=options.PATH)
@click.argument("products", type=options.PATH, nargs=-1, metavar="[PRODUCT...]")
@options.of(flags.ASSESS)
def assess(as_json: bool, **choices: Any) -> None:
    """Measure whether the correction improves interferograms or a time series, without writing data.

    DATA and PRODUCT are as for `setap correct`. The table gives each pair's standard deviation (std) before
    and after, as LOS displacement. The slope is the regression of the data on the correction: near 1 if all
    is well, near -1 for a wrong sign, and near 0 for data that were already corrected.

    The exit code is 1 if a pair lacks a product and is left out, or if the slope is clearly negative.

    \b
    Example, after `setap demo -o series --dates 6 --turbulence`:
      setap assess series/mintpy/timeseries.h5 series/products -o report.html
    """
    from setap.interferograms import correction

    result = _assessed(correction.assess, **choices)
    if as_json:
        console.print_json(result.as_dict())
    else:
        _print_assessment(result)
    _require_sound(result)


def _assessed(
    function: Callable[..., "Assessment"],
    data: Path,
    products: tuple[Path, ...],
    output: Path | None,
    fetch: bool | None,
    **choices: Any,
) -> "Assessment":
    from setap.api import make_settings

    given = _popped_for_fetch(choices, flags.DATA_FETCHING, fetch)
    track = given.pop("track", None)
    with console.reporting():
        settings = make_settings(**given) if fetch else None
    with console.reporting(settings.log if settings else None):
        fetching = {"fetch": bool(fetch), "track": track, "config": settings}
        progress = console.Progress("date", {"Assessed": "pair", "Written": "file"})
        return function(data, products or None, output, progress=progress, **fetching, **choices)


def _print_assessment(result: "Assessment") -> None:
    from setap.interferograms.assessment import examples, pair_row
    from setap.messages import abridged, printable

    rows = [pair_row(pair) for pair in result.pairs]
    if len(rows) > _MOST_ROWS:
        rows = [(f"{rows[k][0]} ({name})", *rows[k][1:]) for name, k in examples(result.pairs).items()]
    headings = [
        ("", "std, mm", "", "", "", "against height, mm/km", ""),
        ("pair", "before", "after", "change", "slope", "before", "after"),
    ]
    console.print_table([*headings, *rows], right=range(1, 7))
    console.print_text()
    if result.slope is not None:
        console.print_text(f"Slope over all pairs: {result.slope:.2f} +/- {result.slope_error:.2f}")
    for layer, std_mm in result.std_without_layer_mm.items():
        console.print_text(f"Mean std without {layer}: {std_mm:.2f} mm")
    if result.worse_dates:
        console.print_text(f"Dates that got worse: {abridged((one.date for one in result.worse_dates), 6)}")
    if result.report:
        console.print_text(f"Report: {printable(str(result.report))}")
    console.print_text(f"\n{result.summary}")


def _require_sound(result: "Assessment") -> None:
    from setap.errors import combined
    from setap.messages import counted

    errors = []
    if result.left_out:
        cause = f"{counted(len(result.left_out), 'image')} could not be corrected"
        errors.append(CheckFailedError(cause, "provide the products that are named above, and run again"))
    if result.verdict == "wrong-sign":
        cause = f"the slope is {result.slope:.2f}, so the sign of the data seems to be reversed"
        errors.append(CheckFailedError(cause, "check --format and the order of the dates in the file names"))
    if errors:
        raise combined(errors)


COMMANDS: tuple[click.Command, ...] = (correct, assess, stack)
