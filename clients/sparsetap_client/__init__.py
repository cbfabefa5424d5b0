"""Talk to a sparsetap service. Needs neither the compiler nor the server.

Names are imported on first use, so that reading the wire format does not load the network libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .aio import AsyncClient as AsyncClient
    from .client import Client as Client
    from .errors import ClientError as ClientError
    from .errors import NotFound as NotFound
    from .errors import Refused as Refused
    from .errors import Unreachable as Unreachable
    from .mqtt import MqttSender as MqttSender
    from .predictor import Predictor as Predictor
    from .sender import Sender as Sender
    from .wire import Outputs as Outputs

DEFAULT_URL = "http://127.0.0.1:8750"

_HOMES = {
    "AsyncClient": "aio",
    "Client": "client",
    "Sender": "sender",
    "MqttSender": "mqtt",
    "Outputs": "wire",
    "Predictor": "predictor",
} | dict.fromkeys(("ClientError", "NotFound", "Refused", "Unreachable"), "errors")
__all__ = [
    "DEFAULT_URL",
    "AsyncClient",
    "Client",
    "ClientError",
    "MqttSender",
    "NotFound",
    "Outputs",
    "Predictor",
    "Refused",
    "Sender",
    "Unreachable",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
