"""Run every study, or one and some of its designs: `python -m studies coverage frailty`."""

import importlib
import sys

STUDIES = (
    "samplers",
    "planted",
    "coverage",
    "verdicts",
    "term_verdicts",
    "closure",
    "invariance",
    "formulas",
    "answers",
    "scenarios",
)

if __name__ == "__main__":
    for name in sys.argv[1:2] or STUDIES:
        if name not in STUDIES:
            raise SystemExit(f"There is no study {name!r}. The choices are {', '.join(STUDIES)}.")
        importlib.import_module(f"studies.{name}").main(sys.argv[2:])
