"""Settings from options, variables and a TOML file, in that order of precedence."""

import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from sparsetap.specs import explain

from .fields import Settings

_PASTED = (("\u00a0", "a no-break space"), ("“”‘’", "typographic quotes"), (["```"], "a Markdown fence"))


def load(config: Path | None = None, **options: Any) -> Settings:
    """Raises `ValueError` naming the setting at fault, never its value."""
    path = config or os.environ.get("SPARSETAP_CONFIG")
    try:
        given = {name: value for name, value in options.items() if value is not None}
        return Settings(**(_read(Path(path)) if path else {}) | EnvSettingsSource(Settings)() | given)
    except (ValidationError, SettingsError) as error:
        cause = explain(error) if isinstance(error, ValidationError) else error
        raise ValueError(f"bad option, SPARSETAP_* variable or setting in the file: {cause}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        fields = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"cannot read {path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        pasted = "".join(
            f"; it holds {name}, as pasted text may" for marks, name in _PASTED if any(map(text.count, marks))
        )
        raise ValueError(f"cannot read {path}: {error}{pasted}") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    streams = fields.get("streams")
    for stream in streams.values() if isinstance(streams, dict) else ():
        model = stream.get("model") if isinstance(stream, dict) else None
        if isinstance(model, dict) and model.get("noise_ratio") == "null":  # TOML has no null of its own.
            model["noise_ratio"] = None
    return fields
