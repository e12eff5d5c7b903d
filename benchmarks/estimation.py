"""Conversion and reading."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import workbench as wb
from benchmarks.timing import best_times, peak_megabytes, report_rates, require

CHANCES = [0.1, 0.15, 0.2, 0.25, 0.3]


def conversion(size: int = 500_000) -> None:
    def kernel() -> wb.Kernel:
        stays = [wb.Gamma(2, 1), wb.Weibull(3, 5), wb.LogNormal(1, 0.5), wb.Gamma(0.7, 4), wb.Weibull(1.5, 2)]
        return wb.Kernel.from_holding_times(dict(zip("abcde", zip(CHANCES, stays))))

    seconds, _ = best_times({"five outcomes": lambda: [hazard.never for hazard in kernel().hazards.values()]})
    print(f"Converting a kernel of five outcomes: {seconds['five outcomes']:.3f} s")

    def plain() -> wb.Kernel:
        return wb.Kernel.from_hazards({name: wb.Weibull(1.5 + index / 2, 4) for index, name in enumerate("abcde")})

    def simulated(one: wb.Kernel) -> pd.DataFrame:
        return wb.simulate(wb.Net.from_kernels({"here": one}, n=size), seed=1).events

    rivals = {"converted": lambda: simulated(kernel()), "five Weibulls": lambda: simulated(plain())}
    seconds, events = best_times(rivals)
    require("The share of the last outcome", (events["converted"].target == "e").mean(), CHANCES[-1], 2 / size**0.5)
    report_rates("Converting and simulating it", {name: size / seconds[name] for name in rivals})


def reading() -> None:
    print("Reading a CSV file of five columns")
    rng, size = np.random.default_rng(1), 10**6
    entry = rng.uniform(0, 10, size).round(3)
    columns = {
        "entry": entry,
        "exit": (entry + 0.01 + rng.exponential(20, size)).round(3),
        "mass": rng.normal(9, 1, size).round(1),
    }
    lines = (
        pd.DataFrame({**columns, "fate": rng.choice(["dead", "shot", "lost"], size)})
        .to_csv(index=False, header=False)
        .splitlines()
    )
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            with (path := Path(folder, "sheet.csv")).open("w") as file:
                file.write("id,entry,exit,mass,fate\n")
                file.writelines(
                    f"n{copy}-{index},{line}\n" for copy in range(copies) for index, line in enumerate(lines)
                )
            subprocess.run(
                [sys.executable, "-c", f"from benchmarks.estimation import read_one; read_one({str(path)!r})"],
                check=True,
            )


def read_one(path: str) -> None:
    reader, start = wb.read_observations, time.process_time()
    obs = reader(path, id="id", entry="entry", exit="exit", outcome="fate", censored=["lost"])
    print(f"  {len(obs):>10,} rows {time.process_time() - start:8.1f} s, peak {peak_megabytes():,.0f} MB")
