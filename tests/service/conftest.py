import pytest

from tests.service.helpers import SPEC


@pytest.fixture
def stream(service, stream_id):
    """A new stream on the shared service."""
    service.create(stream_id, SPEC)
    return stream_id
