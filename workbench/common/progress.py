"""The progress bar of long work."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

QUIET_SECONDS = 2.0


def progress_bar(total: int, what: str) -> tqdm:
    """A bar on standard error, or a widget in Jupyter. It stays hidden when the work is short."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then draws a text bar that serves as well
        from tqdm.auto import tqdm

    return tqdm(total=total, desc=what, delay=QUIET_SECONDS, mininterval=0.5, leave=False)
