"""A file or a frame as a table of cells, with the row numbers that its owner sees."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from workbench.common.errors import InputError, unknown


@dataclass(frozen=True)
class Sheet:
    cells: pd.DataFrame
    name: str
    checksum: str

    def column(self, name: Any) -> pd.Series:
        if name not in self.cells:
            raise unknown("column", name, self.cells.columns)
        return self.cells[name]


def open_sheet(source: Any) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return Sheet(source, "a DataFrame", "")
    try:
        content = Path(source).read_bytes()
        cells = pd.read_csv(io.BytesIO(content), dtype=object, skip_blank_lines=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source}, which may be empty or missing: {error}") from None
    return Sheet(cells.set_axis(cells.index + 2), Path(source).name, hashlib.sha256(content).hexdigest())
