"""Write the files that a command was asked for, without losing any that are there."""

from collections.abc import Sequence
from pathlib import Path

from mfdstream.errors import InputError


def check_targets(targets: Sequence[Path | None], inputs: Sequence[Path]) -> None:
    """Refuse before the work, not after it. Raises `InputError`."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, targets):
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent} for {path.name}")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice, and would be written over")
        taken.add(path.resolve())


def write_whole(path: Path, content: bytes) -> None:
    """Write beside the file first, so that a failure leaves an older one whole."""
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        path.write_bytes(content)
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
