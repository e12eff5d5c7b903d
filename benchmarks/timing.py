"""Timing of rivals in one run, and the table of their ratios."""

import gc
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROUNDS = 5


def best_times(
    rivals: dict[str, Callable[[], Any]], rounds: int = ROUNDS, clock: Callable[[], float] = time.process_time
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each rival's least CPU time and last result. They take turns, so a noisy spell hurts all alike."""
    seconds, results = dict.fromkeys(rivals, math.inf), {}
    for _ in range(rounds):
        for name, work in rivals.items():
            results.pop(name, None)
            gc.collect()
            start = clock()
            results[name] = work()
            seconds[name] = min(seconds[name], clock() - start)
    return seconds, results


def require(what: str, value: float, truth: float, tolerance: float) -> None:
    """A fast wrong answer does not count."""
    if not abs(value - truth) <= tolerance:
        raise SystemExit(f"{what} is {value:.6g}, but should be {truth:.6g} within {tolerance:.2g}.")


def report_rates(workload: str, rates: dict[str, float]) -> None:
    """Print events per second, and the first rival's rate as a multiple of each other's."""
    ours, *_ = rates.values()
    print(workload)
    for index, (name, rate) in enumerate(rates.items()):
        print(f"  {name:<38}{rate / 1e6:8.3f} M events/s" + (f"   ratio {ours / rate:.2f}" if index else ""))


def report_seconds(title: str, seconds: dict[str, float]) -> None:
    *_, peer = seconds.values()
    print(title)
    for name, value in seconds.items():
        print(f"  {name:<34}{value:8.3f} s   {peer / value:6.2f} times as fast as the last")


def peak_megabytes() -> float:
    """Of this process alone, where Linux tells it; NaN elsewhere."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else math.nan
