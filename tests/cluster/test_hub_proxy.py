"""Instances of different releases share a cluster, so the names of their calls must not follow the code's."""

from operator import attrgetter
from types import SimpleNamespace

import pytest

from sparsetap_service.cluster.hub_proxy import READS, WRITES, hub_in, method_of
from sparsetap_service.settings import Settings
from sparsetap_service.streams.hub import Hub
from sparsetap_service.streams.pipeline.resources import SharedResources
from tests.cluster.stores import in_loop


@pytest.mark.parametrize(
    ("method", "name", "writes"),
    [
        ("admission.deliver", "inlet.deliver", True),
        ("publications.due", "bulletins.due", False),
        ("reports.timeline", "reports.timeline", False),
        ("create", "create", True),
    ],
)
@in_loop
async def test_calls_keep_their_released_names(method, name, writes):
    async def call(*sent):
        return sent

    assert await attrgetter(method)(hub_in(SimpleNamespace(call=call)))(1) == (name, (1,), writes)


def test_a_hub_answers_every_call():
    hub = Hub(None, Settings(), SharedResources(Settings()))
    assert all(callable(method_of(hub, call)) for call in READS | WRITES)
