"""Reading a saved model, and saving one in the format that a file's name asks for."""

from pathlib import Path
from typing import TYPE_CHECKING

from .terminal import say

if TYPE_CHECKING:
    from sparsetap import Model
    from sparsetap.arrays import Values


def read_model(path: Path) -> "Model":
    from sparsetap import Model

    try:
        return Model.from_json(path.read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_model(model: "Model", path: Path) -> None:
    formats = {".csv": model.to_csv, ".c": model.to_c}
    save_text(formats.get(path.suffix.lower(), lambda: model.to_json() + "\n")(), path)


def save_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8")
    say(f"wrote {path}", "dim")


def save_sound(signal: "Values", rate: float | None, path: Path) -> None:
    """As 32-bit floats, unscaled. A complex signal has two channels, I and Q."""
    import numpy as np
    from scipy.io import wavfile

    if not rate or not 1 <= rate < 2**30 or abs(round(rate) / rate - 1) > 1e-4:
        raise ValueError("a WAV file needs a sample rate in whole hertz; give --sample-rate, or write CSV")
    channels = np.column_stack([signal.real, signal.imag]) if signal.dtype.kind == "c" else signal
    wavfile.write(path, round(rate), channels.astype(np.float32))
    say(f"wrote {path}", "dim")
