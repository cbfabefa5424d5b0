"""Reading users' files. One reader serves every command and upload, whatever the format.

Names are imported on first use, so that `words` and `instants`, which devices' payloads share, come alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .options import Options as Options
    from .reader import list_columns as list_columns
    from .reader import open_recording as open_recording
    from .reader import read_recording as read_recording
    from .reader import read_upload as read_upload
    from .recording import ColumnInfo as ColumnInfo
    from .recording import OpenRecording as OpenRecording
    from .recording import Recording as Recording
    from .table import RecordingError as RecordingError
    from .table import Sound as Sound

_EXPORTS = {
    "options": ("Options",),
    "reader": ("list_columns", "open_recording", "read_recording", "read_upload"),
    "recording": ("ColumnInfo", "OpenRecording", "Recording"),
    "table": ("RecordingError", "Sound"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
