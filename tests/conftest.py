import itertools

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support.servers import Mosquitto, Service  # noqa: E402

_numbers = itertools.count()


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    """A service without a broker, shared by all tests. Whatever they do to it, it must log no traceback."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running
        assert running.stop() == 0
        assert "Traceback" not in running.log, running.log


@pytest.fixture(scope="session")
def service(embedded):
    return embedded


@pytest.fixture
def broker(request, tmp_path):
    with getattr(request, "param", Mosquitto)(tmp_path / "broker") as running:
        yield running


@pytest.fixture
def stream_id():
    """An id that no other test uses."""
    return f"stream-{next(_numbers)}"
