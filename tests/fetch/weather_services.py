"""What the weather's downloaders are given, for tests that call them without a run."""

import contextlib

from setap.fetch.supplier import Downloads
from tests.support.helpers import coarse


@contextlib.contextmanager
def services_of(net, **fetch):
    with Downloads(coarse(**net.tables(**fetch))) as downloads:
        yield downloads._services
