"""The command that prints the settings."""

import click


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
