"""The code in the README, the manual and the docstrings runs."""

import doctest
import importlib
import inspect
import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, quietly

import workbench as wb
from workbench.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    fates = rng.choice(["hatched", "eaten", "lost"], 120)
    pd.DataFrame({"found": rng.random(120), "ended": 1 + rng.gamma(3, 5, 120), "fate": fates}).to_csv("nests.csv")
    names = {}
    with quietly():
        for code in blocks(page, "python"):
            exec(code, names)
        for line in re.findall(r"^workbench (\w+ \S+\..*)", "".join(blocks(page, "sh")), re.MULTILINE):
            monkeypatch.setattr(sys, "argv", ["workbench", *shlex.split(line)])
            with pytest.raises(SystemExit) as caught:
                main()
            assert caught.value.code in (0, 1), line
    for text in blocks(page, "toml"):
        (tmp_path / "model.toml").write_text(text)
        assert wb.load("model.toml").check() == []
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    "module",
    [
        "observations.reader",
        "estimation.fit",
        "estimation.results.comparison.compare",
        "model.net.net",
        "model.process",
    ],
)
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(f"workbench.{module}"))
    assert tried and not failed


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "interface.md").read_text()
    for owner in (wb, wb.examples):
        for name in owner.__all__:
            thing = getattr(owner, name)
            members = [member for key, member in vars(thing).items() if key[0] != "_" and inspect.isroutine(member)]
            assert f"`{name}`" in page, name
            assert all(inspect.getdoc(one) for one in [thing, *(members if inspect.isclass(thing) else ())]), name


def test_a_new_family_works_in_every_layer(tmp_path, monkeypatch):
    monkeypatch.setattr("workbench.hazards.base.KINDS", dict(importlib.import_module("workbench.hazards.base").kinds()))
    names = {"__name__": __name__}
    exec(
        "from dataclasses import dataclass\nimport numpy as np\nfrom workbench import Hazard\nArray = np.ndarray", names
    )
    exec(blocks(ROOT / "docs" / "architecture.md", "py")[0], names)
    wb.Net.from_kernels({"a": wb.Kernel.from_holding_times({"b": (1, names["Rayleigh"](2))})}, n=5000).save(
        tmp_path / "m"
    )
    scale = wb.fit(wb.simulate(wb.load(tmp_path / "m"), seed=1).observations(), "rayleigh").summary.iloc[0]
    assert abs(scale.estimate - 2) < 4 * scale.se
