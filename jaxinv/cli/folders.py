"""Names for the outputs of several files."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path


def is_folder(flag: str, text: str | None, files: int) -> bool:
    """Whether the value of a flag is a folder, as it must be for several files."""
    if not text:
        return False
    path = Path(text)
    if path.is_dir() or text.endswith(("/", os.sep)):
        return True
    if files > 1 and (path.suffix or path.exists()):
        raise ValueError(f"With several files, {flag} takes a folder, such as {path.stem}/.")
    return files > 1


def distinct_stems(files: Sequence[Path]) -> list[str]:
    """The shortest of: each file's stem, its name, and its name after its folder's."""
    ways: list[Callable[[Path], str]] = [
        lambda file: file.stem,
        lambda file: file.name,
        lambda file: f"{file.resolve().parent.name}-{file.name}",
    ]
    for way in ways:
        if len({way(file).lower() for file in files}) == len(files):
            return [way(file) for file in files]
    return [f"{number}-{file.name}" for number, file in enumerate(files, start=1)]
