"""The progress bar of long runs."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, show: bool | None) -> Any:
    """A tqdm bar. Unless `show` says, it appears in a terminal or notebook after two seconds."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return _tqdm()(
        total=total,
        unit="trace",
        disable=not (watched if show is None else show),
        delay=0 if show else 2,
        leave=False,
    )


def print_above_bar(text: str) -> None:
    """Print on standard output at once, without breaking a bar that is showing."""
    _tqdm().write(text, file=sys.stdout)
    sys.stdout.flush()


def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then draws in text
        from tqdm.auto import tqdm
    return tqdm
