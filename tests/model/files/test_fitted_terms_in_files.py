"""The keys in which a net's file holds a fit's terms."""

import numpy as np
import pytest
from support import ROOT, assert_share

import workbench as wb

SAMPLE = ROOT / "tests" / "formats" / "2-terms-net.toml"


def test_every_key_has_its_meaning():
    # The seasons are flat, at exp(0.2) on the hazard and exp(-0.1) on the speed.
    ages = np.exp(-0.1) * np.array([1 + 3 * np.exp(0.5), 2 * np.exp(-0.5) + 2 * np.exp(0.25)])
    cumulative = np.exp(0.2 + np.array([-0.3, 0.3])) * (ages / [5, 4]) ** [2, 3]
    hatched = (1 - np.array([0.1, 0.2])) * -np.expm1(-cumulative)

    net = wb.load(SAMPLE)
    eggs = wb.simulate(net, 0).tokens[["site", "sex", "laid"]]
    net.change("egg", tokens=eggs.loc[eggs.index.repeat(20_000)])
    for (_, tokens), expected in zip(wb.simulate(net, 4, 1).tokens.groupby("site"), hatched, strict=True):
        assert_share(tokens.place == "larva", expected)


def test_copies_share_one_environment(tmp_path):
    net = wb.replicate(wb.load(SAMPLE), 3)
    net.save(tmp_path / "net.toml")
    text = (tmp_path / "net.toml").read_text()
    assert text.count("known_until") == text.count("is_individual") == 1
    assert not wb.diff(net, wb.load(tmp_path / "net.toml"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('levels = ["f", "m"]', 'levels = ["f", "f"]', "strata.*distinct"),
        ('levels = ["f", "m"]', 'levels = ["f", 2]', "levels must be a list of numbers"),
        ("[0.2, 0.2, 0.2, 0.2]", "[0.2]", "from 4 to"),
        ("[0.2, 0.2, 0.2, 0.2]", "[0.2, 0.2, 0.2, nan]", "finite"),
        ("[0.2, 0.2, 0.2, 0.2]", "[0.2, 0.2, 0.2, 1e9]", "logs of factors"),
        ("period = 1.0", "period = 0", "period"),
        ('environment = "1"', 'environment = "2"', "no environment '2'"),
        ('environment = "1"', "", "fitted with one"),
        ('date = "self.laid"', 'date = "time"', "only numbers and the token's own"),
        ('random_effects = ["effect of site"]', 'random_effects = ["site"]', "no random effect 'site'"),
        ("effects = [-0.3, 0.3]", "effects = [0.3]", "one for each effect"),
        ("sd = 0.4", "sd = -1", "sd"),
        ("lines = [2, 3]", "lines = [2, 2]", "how many of the dates"),
        ("104.5", "80.0", "must rise"),
        ("0.5, 0.0]", "0.5]", "for each of the dates"),
        ("warmth = ", "heat = ", "no column of the environment 'warmth'"),
    ],
)
def test_faults(tmp_path, old, new, message):
    (tmp_path / "net.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(wb.InputError, match=message):
        wb.load(tmp_path / "net.toml").check()
