"""The two checks, the round trip and its report."""

import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import epidemic, needs_shared, plovers, quietly, spells

import workbench as wb
from benchmarks.lives import lives_net
from studies import verdicts
from studies.designs import DESIGNS, competing, illness, watched, weibull
from studies.random_nets import random_net
from workbench.model.net.net import definition_of

AGEING = {("alive", "1"): wb.Weibull(3, 10)}


@pytest.mark.parametrize("name", verdicts.FALSE_ALARMS)
def test_a_right_model_seldom_raises_an_alarm(name):
    found = verdicts.p_values(verdicts.FALSE_ALARMS[name], 10)
    assert stats.binom.sf((found <= 0.05).sum() - 1, 10, 0.05) > 1e-3 and found.mean() > 0.2


@pytest.mark.parametrize("name", verdicts.CATCHES)
def test_a_wrong_model_is_caught(name):
    assert (verdicts.p_values(verdicts.CATCHES[name], 5) <= (0.001 if "3%" in name else 0.05)).all()


@pytest.mark.parametrize(
    "name",
    ["visits, competing", "cox", "frailty, visits", "holding times", "incomplete", "unseen arrivals", "several states"],
)
def test_every_kind_of_fit_goes_round(name):
    obs = DESIGNS[name].make(np.random.default_rng(1))
    trip = wb.roundtrip(obs, seed=1, replicates=39, **DESIGNS[name].options)
    assert trip.simulation.passed and len(trip.simulated) > 50_000
    assert trip.data.table.gap.abs().max() < 2 * trip.data.table.detectable.max()
    assert trip.plot().axes and "Verdict" in repr(trip)


class TestSimulationCheck:
    def notes(self, obs, hazards):
        check = wb.check_hazards(obs, hazards)
        assert not check.passed
        return " ".join(check.notes)

    def test_names_a_classic_mistake(self):
        draws = wb.Weibull(3, 10).sample(5000, 1)
        assert "time step" in self.notes(spells(np.ceil(draws)), AGEING)
        assert "right shape, but 1." in self.notes(spells(wb.Weibull(3, 10).proportional(1.2).sample(5000, 1)), AGEING)
        assert "restarted at each entry" in self.notes(spells(draws + 4, entry=4), AGEING)
        a, b = wb.Gamma(2, 1).sample(5000, 2), wb.Weibull(3, 5).sample(5000, 3)
        kernel = wb.Kernel.from_holding_times({"a": (0.3, wb.Gamma(2, 1)), "b": (0.7, wb.Weibull(3, 5))})
        raced = spells(np.minimum(a, b), np.where(a < b, "a", "b"))
        assert "raced as clocks" in self.notes(raced, {("alive", name): h for name, h in kernel.hazards.items()})

    def test_names_clocks_restarted_by_a_drive(self):
        net = wb.Net()
        net.place("alive", 3000)
        net.transition("1", "alive", None, wb.Weibull(3, 10))
        net.transition("feed", "alive", "alive", wb.Exponential(0.5), restarts="1")
        deaths = wb.simulate(net, seed=1).events.query("transition == '1'").time
        assert deaths.mean() == pytest.approx(53.7, rel=0.08)
        assert "restarted by other events" in self.notes(spells(deaths), AGEING)

    def test_a_wrong_shape_at_the_right_level(self):
        times = wb.Weibull(1.1, 1).sample(20_000, 1)
        row = wb.check_hazards(spells(times), {("alive", "1"): wb.Exponential(1 / times.mean())}).table.iloc[0]
        assert row.p_level > 0.9 and max(row.p_shape, row.p_lifelines) < 1e-6

    def test_an_event_table(self):
        net = lives_net(5000)
        hazards = {
            (rule.route.sources[0], rule.route.targets[0][0][0]): rule.hazard
            for rule in definition_of(net).transitions.values()
        }
        events = wb.simulate(net, 8, 1).events.rename(columns={"token": "ID", "source": "from", "target": "to"})
        check = wb.check_hazards(events, hazards, until=8, start={"healthy": 5000})
        assert check.passed and check.table.events.sum() == len(events)
        with pytest.raises(wb.InputError, match="Give until, and start"):
            wb.check_hazards(events, hazards)

    def test_an_interacting_net(self):
        net = epidemic(3000)
        net.change("infect", hazard=wb.Weibull(1.5, 3), factor="beta * (I + 300) / 3000")
        run, other = wb.simulate(net, seed=1), net.copy()
        other.parameters["beta"] *= 1.15
        assert wb.check_hazards(run).passed
        assert wb.check_hazards(run, other).table.passed.tolist() == [False, True]

    def test_random_nets_pass(self):
        with quietly():
            found = [
                wb.check_hazards(wb.simulate(random_net(seed)[0], 100, seed, max_events=150)).p_value
                for seed in range(40)
            ]
        assert min(found) > 1e-4

    def test_fixed_times(self):
        net = wb.Net()
        net.place("egg", 2000)
        net.transition("hatch", "egg", None, wb.Fixed(2).incomplete(0.5))
        net.transition("rot", "egg", None, wb.Uniform(0, 5))
        run = wb.simulate(net, seed=1)
        assert wb.check_hazards(run).passed
        for hazard, right in (
            (wb.Fixed(2).incomplete(0.5), True),
            (wb.Fixed(2).incomplete(0.3), False),
            (wb.Fixed(2), False),
        ):
            assert wb.check_hazards(run, {("egg", "hatch"): hazard}).passed == right


class TestDataCheck:
    def test_groups_and_the_advice_that_follows(self):
        rng, male = np.random.default_rng(1), np.arange(400) % 2
        obs = watched(rng, weibull(rng, 2, 10, 1 + 2.0 * male), sex=np.where(male, "m", "f"))
        trip = wb.roundtrip(obs, family="weibull", seed=1, by="sex", replicates=99)
        assert not trip.passed and trip.suggestion["covariates"] == ["sex"]
        assert wb.roundtrip(obs, seed=1, **trip.suggestion).passed

    def test_a_tolerance_for_large_data(self):
        obs = spells(wb.Weibull(1.06, 10).sample(30_000, 1))
        strict, tolerant = (
            wb.roundtrip(obs, family="exponential", seed=1, replicates=39, tolerance=t).data for t in (0, 0.03)
        )
        assert not strict.passed and "tolerance=" in strict.notes[-1] and tolerant.passed

    def test_a_small_study_and_a_copied_curve_are_no_evidence(self):
        obs = spells(wb.Weibull(2, 10).sample(12, 1))
        assert "too small" in repr(wb.roundtrip(obs, family="exponential", seed=1))
        copied = wb.roundtrip(obs, family="empirical", seed=1)
        assert copied.passed and "by construction" in repr(copied)

    def test_a_model_that_lacks_a_transition(self):
        with pytest.raises(wb.InputError, match="model has only"):
            wb.roundtrip(spells([1, 2], [1, 2]), AGEING)

    @needs_shared
    def test_the_plovers_lead_from_weibull_to_a_model_that_passes(self):
        trip = wb.roundtrip(plovers(), family="weibull", seed=1)
        assert trip.simulation.passed and not trip.data.passed and trip.data.notes[0].startswith("alive -> Hatch")
        assert wb.roundtrip(plovers(), seed=1, **trip.suggestion).passed
        assert wb.roundtrip(plovers(), family="empirical", seed=1).passed


@pytest.mark.parametrize("cause", ["previous state", "previous stay", "individual", "calendar"])
def test_a_stay_that_depends_on_its_history(cause):
    rng, rows = np.random.default_rng(1), []
    for who in range(80):
        now, state, before, last, own = 0.0, 0, 1, 1.0, rng.gamma(3, 1 / 3)
        for _ in range(12):
            rate = {
                "previous state": 1 + (before == 2),
                "previous stay": 1 / (0.5 + min(last, 2)),
                "individual": own,
                "calendar": 1 + now / 4,
            }[cause]
            last, before, state = rng.exponential(1 / rate), state, (state + rng.integers(1, 3)) % 3
            rows.append((who, before, now := now + last, state))
    obs = wb.read_observations(
        pd.DataFrame(rows, columns=["id", "from", "t", "to"]), id="id", state="from", outcome="to"
    )
    table = wb.check_semi_markov(obs).table
    assert cause in set(table.depends_on[~table.passed])


@pytest.fixture(scope="module")
def trip():
    table = competing(200)(np.random.default_rng(1)).to_frame()
    obs = spells(table.exit, table.outcome.map({"a": "<b>wolf</b>", "b": "=$x^{"}))
    return wb.roundtrip(obs, family="weibull", replicates=39, seed=3)


@pytest.fixture(scope="module")
def saved(trip, tmp_path_factory):
    trip.save(folder := tmp_path_factory.mktemp("report"))
    return folder


class TestReport:
    def test_holds_what_repeats_it(self, trip, saved):
        assert {"report.html", "overview.png", "incidence.pdf", "data_check.csv", "model.toml"} <= set(
            os.listdir(saved)
        )
        settings = json.loads((saved / "repeat.json").read_text())
        again = wb.roundtrip(trip.observations, seed=settings["seed"], **settings["roundtrip"])
        pd.testing.assert_frame_equal(again.data.table, trip.data.table)
        assert wb.load(saved).hazards == trip.fit.hazards
        assert ",'=$x^{," in (saved / "parameters.csv").read_text()
        assert "<b>wolf" not in trip._repr_html_() and "data:image/png" in trip._repr_html_()

    @pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
    def test_in_a_browser_with_no_network(self, saved, tmp_path):
        flags = [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
        ]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}"] + ["--no-sandbox"] * (
            hasattr(os, "geteuid") and os.geteuid() == 0
        )
        page = subprocess.run(
            ["chromium", *flags, "--dump-dom", (saved / "report.html").as_uri()],
            capture_output=True,
            text=True,
            timeout=120,
        ).stdout
        verdict = page.split('id="verdict"')[1].split("</div>")[0]
        assert "PASSED" in verdict or "FAILED" in verdict
        assert "&lt;b&gt;wolf&lt;/b&gt;" in page and "<b>wolf" not in page
        assert (
            page.count("<img") == page.count('src="data:image/png') == 4
            and "http://" not in page
            and "https://" not in page
        )

    def test_never_harms_what_is_there(self, trip, saved, tmp_path, monkeypatch):
        folder = shutil.copytree(saved, tmp_path / "copy")

        def contents():
            return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".workbench.json"}

        (folder / "notes.txt").write_text("mine")
        before, calls, replace = contents(), [], os.replace

        def interrupted(source, target):
            calls.append(target)
            if len(calls) == 6:
                raise KeyboardInterrupt
            replace(source, target)

        other = wb.roundtrip(illness(np.random.default_rng(1), 30), family="exponential", replicates=39)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", interrupted)
            other.save(folder)
        assert contents() == before
        (folder / "report.html").write_text("edited")
        with pytest.raises(wb.InputError, match="report.html.*did not write"):
            trip.save(folder)
        assert contents() == before | {"report.html": b"edited"}
