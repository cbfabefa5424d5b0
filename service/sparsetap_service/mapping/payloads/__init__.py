"""Finding a signal's readings in a payload. `reader.py` chooses among the formats, which have a file each."""

from .reader import Message, Reader, read
from .readings import Absent, PayloadError, Reading

__all__ = ["Absent", "Message", "PayloadError", "Reader", "Reading", "read"]
