"""An upload as a recording. It is one file, or the input's file followed by the output's."""

import io
from pathlib import Path
from typing import Any

from sparsetap.recordings import Recording, read_upload
from sparsetap.recordings.reader import _assemble, _reading
from sparsetap.recordings.source import Source


def recording_of(data: bytes, task: dict[str, Any], inputs: int | None) -> Recording:
    if not (second := task["y_file"]):
        return read_upload(data, inputs=inputs, max_bytes=task["unpacked"], **task["file"])
    # `read_recording` takes two files too, but without an upload's limit on what they unpack to.
    options = task["file"].copy()
    name, u, y = (options.pop(key) for key in ("name", "u", "y"))
    files = (name, data[: second["start"]]), (second["name"], data[second["start"] :])
    with _reading(options, Path(name)) as opened:
        sources = [Source(Path(each), io.BytesIO(part), task["unpacked"], opened) for each, part in files]
        return opened.enter_context(_assemble(sources, u, y, inputs, options)).whole()
