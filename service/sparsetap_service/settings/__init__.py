"""What an operator can set, and how it is read from options, variables and a file."""

from .addresses import BROKER_PORTS, Broker, Servers, parse_broker, parse_servers
from .fields import MIB, Declared, Names, Settings, StreamOptions
from .loading import load

__all__ = [
    "BROKER_PORTS",
    "MIB",
    "Broker",
    "Declared",
    "Names",
    "Servers",
    "Settings",
    "StreamOptions",
    "load",
    "parse_broker",
    "parse_servers",
]
