"""Reading users' files. One reader serves every command and upload, whatever the format."""

from .reader import Recording, read_recording, read_upload
from .table import RecordingError

__all__ = ["Recording", "RecordingError", "read_recording", "read_upload"]
