"""The command line. It exits 0 on a pass, 1 on a failed check, 2 on bad input and 3 on a fault of its own."""

import sys
import traceback
import warnings

import typer

from workbench.cli import models, sheets
from workbench.common.errors import InputError

app = typer.Typer(
    help="From field observations to a simulation that is shown to match them.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (sheets.roundtrip, sheets.fit, sheets.demo, models.simulate, models.check, models.draw, models.diff):
    app.command()(command)


def main() -> None:
    """Results go to standard output; progress, warnings and errors to standard error."""
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the letters of a user's labels
    try:
        app(prog_name="workbench")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception:
        traceback.print_exc()
        sys.exit(3)
