"""User names and passwords, from the environment or from .netrc."""

import logging
import netrc
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from setap.io.paths import expanded
from setap.messages import printable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Login:
    """A user name and a password. Neither appears in the object's repr."""

    user: str = field(repr=False)
    password: str = field(repr=False)


def find_login(prefix: str, hosts: Sequence[str]) -> Login | None:
    """Return the login from `<prefix>_USERNAME` and `<prefix>_PASSWORD`, or else from .netrc.

    Only the entries of `hosts` are used, never the `default` entry.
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
            # The parser's message quotes the file, and so may contain a password.
            log.warning("%s: is not a valid .netrc file, so its logins are ignored", printable(name))
            continue
        return {
            host.lower(): Login(user or account, password)
            for host, (user, account, password) in entries.items()
            if password
        }
    return {}
