"""The commands as one program. It exits 0 on a pass, 1 on a failed check, 2 on bad input, 3 on a fault of its own."""

import sys
import traceback
import warnings

import typer

from workbench.cli.answers import predict
from workbench.cli.models import check, diff, draw, simulate
from workbench.cli.sheets import demo, fit, roundtrip
from workbench.common.errors import InputError

EXIT_BAD_INPUT = 2
EXIT_OWN_FAULT = 3

app = typer.Typer(
    help="From field observations to a simulation that is shown to match them.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (roundtrip, fit, predict, demo, simulate, check, draw, diff):
    app.command()(command)


def main() -> None:
    """Results go to standard output; progress, warnings and errors to standard error."""
    warnings.showwarning = _show_warning
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the letters of a user's labels
    try:
        app(prog_name="workbench")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except Exception:
        traceback.print_exc()
        sys.exit(EXIT_OWN_FAULT)


def _show_warning(message: Warning | str, *_where: object, **_how: object) -> None:
    """Without the file and the line, which mean nothing here."""
    print(f"Warning: {message}", file=sys.stderr)
