# TRANSITION
from setap.mapping.grid import Grid
from setap.mapping.writers import FormatName, OutputFormat, series_format

Format = FormatName
format_of = series_format


def require_fit(grid: Grid, chosen: OutputFormat) -> None:
    chosen.check_grid(grid)
