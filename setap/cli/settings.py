"""The command that prints the settings."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    pass


@click.command()
def config() -> None:
    """Print the default settings as commented TOML.

    \b
    Example:
      setap config > setap.toml
    """
    from setap.settings.toml import default_toml

    click.echo(default_toml(), nl=False)


COMMANDS = (config,)
