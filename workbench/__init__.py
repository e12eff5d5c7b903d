"""From field observations to a simulation that is shown to match them.

The public names are listed in `__init__.pyi`. Each loads on first use, so importing the package is quick.
"""

import sys as _sys

import lazy_loader

from workbench.common.former_paths import FormerPaths as _FormerPaths

_sys.meta_path.append(_FormerPaths())
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
