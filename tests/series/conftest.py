import pytest

from tests.support import physics


@pytest.fixture(scope="session")
def products(product, repeat):
    """Two dates, the later first."""
    return [repeat[1], product]


@pytest.fixture(scope="session")
def truths(take, repeat):
    return [physics.Truth(take), physics.Truth(repeat[0])]
