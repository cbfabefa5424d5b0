import secrets

import pytest

from tests.support.nats import Nats


@pytest.fixture(scope="module")
def one_node(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), 1) as running:
        yield running


@pytest.fixture(scope="module")
def three_nodes(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), 3) as running:
        yield running


@pytest.fixture
def cluster_name():
    """A cluster that no other test uses."""
    return f"c{secrets.token_hex(4)}"
