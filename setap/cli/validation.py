"""The command that reproduces one of ESA's products."""

import click

COMMANDS: tuple[click.Command, ...] = ()
