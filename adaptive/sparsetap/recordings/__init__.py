"""Reading users' files. `read_recording` is the one way in, whatever the format."""

from .reader import Recording, read_recording
from .table import RecordingError

__all__ = ["Recording", "RecordingError", "read_recording"]
