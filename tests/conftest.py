import itertools
import os

import pytest

# The tests share the cores among themselves, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A service fits at the lowest priority, so a test that waits for a fit would be starved by one that computes.
os.nice(19)
pytest.register_assert_rewrite("tests.support")

from tests.support.forks import fork  # noqa: E402
from tests.support.servers import Child, Mosquitto, Service  # noqa: E402

Child.launch = staticmethod(fork)
_numbers = itertools.count()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since a cluster's tests mostly wait for its leases."""
    return min(os.cpu_count() + 1, 8)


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
