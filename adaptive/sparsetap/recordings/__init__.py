"""Reading users' files. One reader serves every command and upload, whatever the format.

Names are imported on first use, so that `words` and `instants`, which devices' payloads share, come alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .reader import Recording, read_recording, read_upload
    from .table import RecordingError

__all__ = ["Recording", "RecordingError", "read_recording", "read_upload"]

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(".reader", __name__), name)
