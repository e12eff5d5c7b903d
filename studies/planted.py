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
from workbench.simulation.engine import machine

NO_FAULT, UNSEEN = "no fault", "unseen"


class Planted(NamedTuple):
    file: str
    line: str  # a part of one, with the right expression between bars
    wrong: str


FAULTS = {
    "a fixed age fires again": Planted("clocks.py", "and |is_spent(m, actor, index, origin)|", "False"),
    "elapsed is ignored": Planted(
        "clocks.py", "= |m.start_elapsed[s.next_token if s.alone else actor - len(m.rules)]|", "0.0"
    ),
    "a clock that should resume restarts": Planted("clocks.py", "switch_off(m, clock, |rule.resumes|)", "False"),
    "a changed factor is ignored": Planted("clocks.py", "(|rate != clock.rate| and", "False"),
    "a tie goes to the first token": Planted("clocks.py", "else |uniform(token)|", "1 - 1 / (2 + actor)"),
    "a fixed time comes before a threshold": Planted("clocks.py", "(|s.early| and rule.fixed)", "False"),
    "a missed contact is overdue": Planted("clocks.py", "fresh, |rule.kind == EDGES|)", "False"),
    "a contact misses a token that arrives": Planted("clocks.py", "not (|rule.hears| and", "False"),
    "a gate that shuts is missed": Planted("clocks.py", "or |is_open != rule.open| or", "is_open > rule.open"),
    "thinning accepts every draw": Planted("firing.py", "and |uniform(luck) * rule.bound >= rule.value|", "False"),
    "thinning rejects the end of a bounded time": Planted(
        "firing.py", "and |is_at_its_end(m, index, clock.origin)|", "False"
    ),
    "restarts are ignored": Planted("firing.py", "if |holder != NONE| and", "False"),
    "a season's factor is ignored": Planted("drawing.py", "|rate * factor|,", "rate"),
    "a group's count does not reach its members": Planted("tallies.py", "if |s.starting| or", "True"),
}
SWITCH = {
    "machine.py": ('i8="run events', 'i8="planted run events'),
    "memory.py": ("    status = {", '    status = {"planted": machine.PLANTED,'),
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
        switched = f"(({wrong}) if m.s[0].planted == {number} else ({right}))"
        _replace(engine / file, before + right + after, before + switched + after)


def _replace(file: Path, old: str, new: str) -> None:
    source = file.read_text()
    if source.count(old) != 1:
        raise LookupError(f"{file.name} should hold {old!r} once. Plant this fault in the code as it now stands.")
    file.write_text(source.replace(old, new))


def _sighting(name: str) -> str:
    """In the copy."""
    machine.PLANTED = [NO_FAULT, *FAULTS].index(name)
    for kind in ("sharp", "abrupt"):
        try:
            least = min(p_values(evidence_of("auto", range(QUICK_NETS), [kind])))
        except RuleBroken as error:
            return str(error)
        if least < LEVEL:
            return f"In {kind} nets, p = {least:.0e}"
    return UNSEEN


def main(names: Sequence[str] = ()) -> None:
    print("| fault | how it was seen |\n|---|---|")
    for name, sighting in sightings(names or [NO_FAULT, *FAULTS]).items():
        print(f"| {name} | {sighting} |")


if __name__ == "__main__":
    print(json.dumps({name: _sighting(name) for name in sys.argv[1:]}))
