"""Whatever a field sheet calls a state, a fate or a covariate, a net can call it too."""

import numpy as np
import pandas as pd
import pytest
from nets import final_counts, net_of, reopened

import workbench as wb

NAMES = ["`", "hawk`s", "`quoted`", "a``b", "two\nlines", "tab\there", 'it\'s "so"', "time", "self.x"]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_survives_a_fit_a_scenario_and_a_file(name, tmp_path):
    rng = np.random.default_rng(1)
    sheet = pd.DataFrame({"days": rng.exponential(size=40), "fate": name, f"{name} size": rng.normal(size=40)})
    sheet["kind"] = [name, "plain"] * 20
    obs = wb.read_observations(sheet, exit="days", outcome="fate")
    net = wb.Net.from_fit(wb.fit(obs, "exponential", covariates=[f"{name} size", "kind"]))
    assert final_counts(reopened(net, tmp_path)).to_dict() == {"alive": 0, " ".join(name.split()): 40}


def test_a_backtick_is_doubled_in_an_expression(tmp_path):
    net = net_of(**{"hawk`s": 3, "seen": 0})
    net.reaction("count", {}, {"seen": "`hawk``s` + count(`hawk``s`)"}, wb.Fixed(1))
    assert final_counts(reopened(wb.compose({"`": net}), tmp_path), 1.5)["`.seen"] == 6


def test_a_round_trip_with_a_backtick_in_a_fate():
    sheet = pd.DataFrame({"days": np.random.default_rng(1).exponential(size=50), "fate": "hawk`s"})
    obs = wb.read_observations(sheet, exit="days", outcome="fate")
    assert wb.roundtrip(obs, family="exponential", replicates=39, seed=1).passed
