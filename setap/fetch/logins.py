"""User names and passwords, from the environment or from .netrc."""

import logging
import netrc
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from setap.files.home import expanded
from setap.messages import printable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Login:
    """A user's name and password at one service. Neither shows when it is printed."""

    user: str = field(repr=False)
    password: str = field(repr=False)


def find_login(prefix: str, hosts: Sequence[str]) -> Login | None:
    """Return the login for a service, or None if there is none.

    Parameters
    ----------
    prefix
        That of the variables `<prefix>_USERNAME` and `<prefix>_PASSWORD`, which come first.
    hosts
        The machines to look for in .netrc. Its `default` entry is not meant for any of them.
    """
    user = os.environ.get(f"{prefix}_USERNAME")
    password = os.environ.get(f"{prefix}_PASSWORD")
    if user and password:
        return Login(user, password)
    machines = _netrc_logins()
    return next((machines[host] for host in hosts if host in machines), None)


def _netrc_logins() -> dict[str, Login]:
    named = os.environ.get("NETRC")
    for name in [named] if named else ["~/.netrc", "~/_netrc"]:
        try:
            entries = netrc.netrc(expanded(Path(name))).hosts
        except (FileNotFoundError, NotADirectoryError):
            continue
        except (OSError, UnicodeError, netrc.NetrcParseError):
            # The parser's own message quotes the file, and so perhaps a password.
            log.warning("%s: cannot be read as a .netrc file, so no login is taken from it", printable(name))
            continue
        return {
            host.lower(): Login(user or account, password)
            for host, (user, account, password) in entries.items()
            if password
        }
    return {}
