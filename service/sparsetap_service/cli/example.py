"""`sparsetap example`: made-up recordings of known systems, for trying the other commands on."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .terminal import say


def example(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them. Made if it is missing.")],
) -> None:
    """Write the made-up recordings that the manual uses, and say what their true systems are."""
    from .example_recordings import TRUE_SYSTEMS, recordings

    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give a folder")
    files = {folder / name: content for name, content in recordings().items()}
    present = [path for path in files if path.exists() or path.is_symlink()]
    if in_the_way := [str(path) for path in present if not _holds(path, files[path])]:
        raise ValueError(
            f"would overwrite {', '.join(in_the_way)} with other content, so nothing was written; "
            "give another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        if path in present:
            say(f"{path} is there already", "dim")
        else:
            path.write_bytes(content)
            say(f"wrote {path}", "dim")
    print(TRUE_SYSTEMS)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
