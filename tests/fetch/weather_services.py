"""What the weather's downloaders are given, for tests that call them without a run."""

from setap.fetch.services import open_services
from tests.support.helpers import coarse


def services_of(net, **fetch):
    return open_services(coarse(**net.tables(**fetch)))
