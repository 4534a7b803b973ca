"""The list of commands in `setap --help`, grouped by task."""

import click

# Each line fits an 80-column terminal without wrapping.
TASKS = {
    "Make products": {
        "demo": "Simulate a data take and process it; needs no input.",
        "run": "Make the ETAD product of each data take.",
        "config": "Print the default settings as commented TOML.",
    },
    "Find and download inputs": {
        "search": "List the SLCs over an area; needs no account.",
        "fetch": "Collect a data take's inputs in one folder, or test the services.",
    },
    "Correct your data": {
        "correct": "Correct interferograms or a time series, and report the effect.",
        "assess": "Measure whether the correction improves your interferograms.",
        "stack": "Write a time series of corrections on your grid or points.",
        "phase": "Write the phase screen of one date, or of a pair.",
        "offsets": "Write the bias of offset tracking between two dates.",
        "apply": "Write a timing-corrected copy of an SLC.",
    },
    "Examine and validate": {
        "info": "Show a product's coverage, inputs and layers.",
        "plot": "Draw the layers as maps, or export one layer as a GeoTIFF.",
        "verify": "Check that a product is intact and physically plausible.",
        "compare": "Compare two products of one acquisition.",
        "reproduce": "Make one of ESA's products again, and compare the two.",
        "ale": "Measure the location error of corner reflectors.",
    },
    "Run unattended": {
        "batch": "Process new data takes in an inbox folder; designed for cron.",
        "job": "Run an ESA-style job order.",
    },
}


class GroupedCommands(click.Group):
    """A group of commands whose help lists them under `TASKS`."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for task, summaries in TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in summaries.items()])
