"""The service's connection to an MQTT broker. `bridge.py` runs it, and the other files each do one of its jobs."""

from .bridge import Bridge, client_id

__all__ = ["Bridge", "client_id"]
