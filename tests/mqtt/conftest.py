import pytest


@pytest.fixture(autouse=True)
def no_traceback(caplog):
    yield
    assert [record.getMessage() for record in caplog.get_records("call") if record.exc_info] == []
