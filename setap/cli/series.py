"""The command that corrects a time series."""

import click

COMMANDS: tuple[click.Command, ...] = ()
