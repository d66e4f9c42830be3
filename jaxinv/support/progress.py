"""The progress bar of long runs."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, show: bool | None) -> Any:
    """A tqdm bar. Unless `show` says, it appears in a terminal or notebook after two seconds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then draws in text
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        unit="trace",
        disable=not (watched if show is None else show),
        delay=0 if show else 2,
        leave=False,
    )
