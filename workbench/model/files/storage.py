"""`load`, which opens whatever `.save` wrote."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from workbench.common.documents import read_document
from workbench.common.errors import one_of
from workbench.common.files import PathLike
from workbench.estimation.results.files.storage import decode_fit
from workbench.model.files.net_documents import decode_net
from workbench.model.net.net import net_from


def load(path: PathLike) -> Any:
    """Open the net or the fit that `.save` wrote, or a net written by hand. Nothing in the file is ever run.

    Given the folder of a round trip's report, it opens the model there.
    """
    if isinstance(path, str | os.PathLike) and Path(path, "model.toml").is_file():
        path = Path(path, "model.toml")
    with read_document(path) as document:
        kind = one_of("kind of model", document.take("kind", "net"), ["net", "fit"])
        return net_from(decode_net(document)) if kind == "net" else decode_fit(document)
