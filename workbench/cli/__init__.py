"""The command line, built on the package's public names. `app` lists the commands, and `main` is the entry point.

So that `--help` is quick, NumPy, pandas and all that needs them are imported only inside the commands.
"""

from workbench.cli.app import main

__all__ = ["main"]
