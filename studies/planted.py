"""Faults planted in the compiled engine, to show that the random nets would notice them.

They all go into one copy of the package, each behind a switch, so that the copy is compiled only once.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import workbench as wb
from studies.oracle import RuleBroken
from studies.samplers import LEVEL, QUICK_NETS, evidence_of, p_values
from workbench.simulation.engine.layout import state

NO_FAULT, UNSEEN = "no fault", "unseen"


class Planted(NamedTuple):
    file: str  # in the engine's folder `tokens`
    line: str  # a part of one, with the right expression between bars
    wrong: str


FAULTS = {
    "a fixed age fires again": Planted("settling.py", "and |is_spent(machine, actor, clock.rule, origin)|", "False"),
    "elapsed is ignored": Planted("settling.py", "= |machine.start_elapsed[row]|", "0.0"),
    "a clock that should resume restarts": Planted("settling.py", "keep_age=|rule.resumes|)", "False"),
    "a changed factor is ignored": Planted("settling.py", "= |factor != clock.factor|", "False"),
    "a tie goes to the first token": Planted("clocks.py", "else |uniform(holder)|", "1 - 1 / (2 + actor)"),
    "a fixed time comes before a threshold": Planted("clocks.py", "(|status.before_firings| and", "False"),
    "a missed contact is overdue": Planted("contacts.py", "origin, factor, is_new, lapses=|True|)", "False"),
    "a contact misses a token that arrives": Planted("contacts.py", "not (|rule.follows_receivers| and", "False"),
    "a gate that shuts is missed": Planted(
        "settling.py", "= |gate_is_open != rule.gate_is_open|", "gate_is_open > rule.gate_is_open"
    ),
    "thinning accepts every draw": Planted(
        "firing.py", "= |uniform(holder) * rule.bound >= rule.shared_size|", "False"
    ),
    "thinning rejects the end of a bounded time": Planted(
        "firing.py", "and |_is_at_its_end(machine, actor, clock)|", "False"
    ),
    "restarts are ignored": Planted("firing.py", "if |clock.rule == rule_index|:", "False"),
    "a season's factor is ignored": Planted("drawing.py", "= |factor * season_factor|", "factor"),
    "a group's count does not reach its members": Planted("tallies.py", "= |status.starting| or", "True"),
}
# The copy's `Status` gets a field for the number of the fault that is switched on. It is set from `state.PLANTED`.
SWITCH = {
    "layout/state.py": ("    until: float\n", "    until: float\n    planted: int\n"),
    "packing/memory.py": ("    status.until = ", "    status.planted = state.PLANTED\n    status.until = "),
}


def sightings(names: Sequence[str]) -> dict[str, str]:
    """How the random nets notice each fault, or `UNSEEN`."""
    with tempfile.TemporaryDirectory() as folder:
        for package in (Path(wb.__file__).parent, Path(__file__).parent):
            shutil.copytree(package, Path(folder, package.name), ignore=shutil.ignore_patterns("__pycache__"))
        _plant(Path(folder, "workbench", "simulation", "engine"))
        command = [sys.executable, "-m", "studies.planted", *names]
        return json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)


def _plant(engine: Path) -> None:
    for file, (old, new) in SWITCH.items():
        _replace(engine / file, old, new)
    for number, (file, line, wrong) in enumerate(FAULTS.values(), 1):
        before, right, after = line.split("|")
        switched = f"(({wrong}) if machine.status[0].planted == {number} else ({right}))"
        _replace(engine / "tokens" / file, before + right + after, before + switched + after)


def _replace(file: Path, old: str, new: str) -> None:
    source = file.read_text()
    if source.count(old) != 1:
        raise LookupError(f"{file.name} should hold {old!r} once. Plant this fault in the code as it now stands.")
    file.write_text(source.replace(old, new))


def _sighting(name: str) -> str:
    """Run in the copy: switch this fault on, and try the nets on it."""
    state.PLANTED = [NO_FAULT, *FAULTS].index(name)
    for kind in ("sharp", "abrupt"):
        try:
            least_p = min(p_values(evidence_of("auto", range(QUICK_NETS), [kind])))
        except RuleBroken as error:
            return str(error)
        if least_p < LEVEL:
            return f"In {kind} nets, p = {least_p:.0e}"
    return UNSEEN


def main(names: Sequence[str] = ()) -> None:
    print("| fault | how it was seen |\n|---|---|")
    for name, sighting in sightings(names or [NO_FAULT, *FAULTS]).items():
        print(f"| {name} | {sighting} |")


if __name__ == "__main__":
    print(json.dumps({name: _sighting(name) for name in sys.argv[1:]}))
