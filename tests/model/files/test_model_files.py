"""Saving and loading."""

import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ROOT, epidemic, observations_in, quietly, spells

import workbench as wb
from studies.designs import DESIGNS
from studies.random_nets import random_net
from workbench.estimation.results.fit import model_of
from workbench.expressions.syntax import parse
from workbench.model.net.net import definition_of

FORMATS = ROOT / "tests" / "formats"
KERNEL = wb.Kernel.from_holding_times({"a": (0.3, wb.Gamma(2, 1)), "b": (0.5, wb.Fixed(1))})
HAZARDS = [
    *KERNEL.hazards.values(),
    wb.Kernel.from_hazards({"a": wb.Weibull(2, 1), "b": wb.Uniform(0, 2)}).holding_times["a"],
    wb.Kernel.from_waiting_time(wb.Gompertz(0.5, 1), {"a": 0.25, "b": 0.75}).hazards["b"],
    wb.Mixture([wb.Triangular(0, 1, 2), wb.LogLogistic(2, 1).delayed(1).accelerated(2).proportional(3)], [0.5, 0.5]),
    wb.from_scipy(stats.invgauss(0.5, scale=2)),
    wb.fit(spells(wb.Gamma(2, 1).sample(6000, 1)), "empirical").hazards["alive", "1"],
]


def test_a_fit_still_opens_after_a_result_is_corrected(tmp_path, monkeypatch):
    fit = wb.fit(spells([1, 2, 4, 7]), "weibull")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("workbench.estimation.results.summary.Z95", 1.5)
        wb.fit(observations_in(fit), "weibull").save(tmp_path / "fit.toml")
    with pytest.warns(wb.DataWarning, match="worked out again"):
        pd.testing.assert_frame_equal(wb.load(tmp_path / "fit.toml").summary, fit.summary)


def reloaded(model, folder):
    model.save(folder / "model.toml")
    return wb.load(folder / "model.toml")


def assert_same(net, again, seed=1):
    assert not wb.diff(net, again), wb.diff(net, again)
    with quietly():
        pd.testing.assert_frame_equal(*(wb.simulate(one, 5, seed, max_events=300).events for one in (net, again)))


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, *HAZARDS]),
    st.text(min_size=1).filter(lambda s: s.strip() and not re.search(r"[`\x00-\x1f]", s)),
)
def test_any_net_survives(tmp_path, seed, hazard, name):
    net = random_net(seed)[0]
    net.place("~" + name, pd.DataFrame({"x": [1, 2], "~" + name: [name, None]}))
    net.assign("luck", "normal(0, 1)", by="x")
    if hazard:
        net.transition(name + "~", "~" + name, None, hazard, factor=f"exp(self.luck) * `~{name.rstrip()}`")
    assert_same(net, reloaded(net, tmp_path), seed)


def test_large_tables_sit_beside_the_file(tmp_path):
    net = epidemic(6000)
    net.change("S", tokens=pd.DataFrame({"mass": np.linspace(1, 2, 5995), "sex": ["f", "m", None, "f", "m"] * 1199}))
    net.contact("bite", nx.cycle_graph(6000), "I", "S", "I", wb.Weibull(2, 1))
    assert_same(net, reloaded(net, tmp_path))
    assert (tmp_path / "model.toml").stat().st_size < 2000
    next(tmp_path.glob("*.zip")).write_bytes(b"other")
    with pytest.raises(wb.InputError, match="damaged"):
        wb.load(tmp_path / "model.toml")


def test_a_python_function_is_saved_as_its_table(tmp_path):
    net = epidemic(50, wb.from_function(lambda t: t / (1 + t)))
    with pytest.warns(wb.DataWarning, match="'recover' is made from a Python function"):
        again = reloaded(net, tmp_path)
    assert_same(net, again)
    hazard, ages = definition_of(again).transitions["recover"].hazard, np.array([0.1, 1, 30])
    np.testing.assert_allclose(hazard.cumulative_hazard(ages), ages - np.log1p(ages), rtol=1e-8)
    np.testing.assert_allclose(hazard.hazard(ages), ages / (1 + ages), rtol=1e-5)


@pytest.mark.parametrize(
    "name", ["covariates", "cox", "frailty", "holding times", "spline", "unseen arrivals", "clusters", "incomplete"]
)
def test_a_fit_survives(tmp_path, name):
    fit = wb.fit(DESIGNS[name].make(np.random.default_rng(1)), **DESIGNS[name].options)
    again = reloaded(fit, tmp_path)
    assert again.hazards == fit.hazards and not wb.diff(fit, again)
    pd.testing.assert_frame_equal(again.summary, fit.summary)
    pd.testing.assert_frame_equal(observations_in(again).to_frame(), observations_in(fit).to_frame())
    assert again.draw(1).hazards == fit.draw(1).hazards
    assert_same(wb.Net.from_fit(fit), wb.Net.from_fit(again))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    reloaded(epidemic(10), tmp_path)
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
    with pytest.raises(wb.InputError, match="No space left"):
        epidemic(20).save(tmp_path / "model.toml")
    assert not wb.diff(wb.load(tmp_path / "model.toml"), epidemic(10)) and len(list(tmp_path.iterdir())) == 1


class TestFormat1:
    """These files are never changed: every release must open them."""

    def test_a_net(self):
        net = wb.load(FORMATS / "1-net.toml")
        assert net.places.tokens.to_dict() == {"larva": 3, "adult": 2, "sick": 1, "food": 40}
        assert net.transitions.verb.tolist() == ["transition"] * 3 + ["reaction", "contact"]
        assert definition_of(net).transitions["mature"].hazard.hazard(3) == pytest.approx(0.0718359938)
        assert definition_of(net).transitions["lay"].hazard == wb.Gamma(2, 1).delayed(1)
        assert definition_of(net).transitions["infect"].graph.weights.tolist() == [2, 0.5]
        # Its larvae and newborns have no edges, and its mothers have only daughters.
        with (
            pytest.warns(wb.DataWarning, match="no contacts"),
            pytest.warns(wb.DataWarning, match="every newborn is of the kind that breeds"),
        ):
            assert wb.simulate(net, 10, 1).end == 10

    def test_a_fit(self):
        fit = wb.load(FORMATS / "1-fit.toml")
        again = wb.fit(observations_in(fit), "weibull", ["mass", "sex"], cluster="brood")  # the data are simulated
        np.testing.assert_allclose(fit.summary[["estimate", "se"]], again.summary[["estimate", "se"]], rtol=1e-3)
        assert len(observations_in(fit)) == 60 and fit.draw(1).hazards != fit.hazards

    def test_a_fit_on_a_recurring_year(self):
        hazard = wb.load(FORMATS / "1-yearly-fit.toml").hazards["alive", "dead"]
        # The data are made up: two deaths in 400 days at risk before day 100, and one in 680 after it.
        np.testing.assert_allclose(hazard.hazard([50, 200, 365.25 + 50]), [2 / 400, 1 / 680, 2 / 400], rtol=1e-4)

    def test_a_frailty_keeps_its_truncation_by_group(self, tmp_path):
        fit = wb.load(FORMATS / "1-frailty-fit.toml")  # of simulated pairs
        again = wb.fit(observations_in(fit), "exponential", frailty="pair", truncation="group")
        for one in (fit, reloaded(fit, tmp_path)):
            np.testing.assert_allclose(one.summary.estimate, again.summary.estimate, rtol=1e-6)
            np.testing.assert_allclose(one.draw(1).summary.estimate, again.draw(1).summary.estimate, rtol=1e-4)
            assert (
                wb.roundtrip(observations_in(fit), one, seed=1, replicates=39)._evidence.fit_arguments["truncation"]
                == "group"
            )

    def test_clusters_that_only_a_note_named_are_drawn_together(self):
        fit = wb.load(FORMATS / "1-clustered-fit.toml")
        assert fit.draw(1).hazards == wb.fit(observations_in(fit), "empirical", cluster="pair").draw(1).hazards
        assert fit.draw(1).hazards != wb.fit(observations_in(fit), "empirical").draw(1).hazards

    def test_arrays_beside_a_file(self):
        assert wb.simulate(wb.load(FORMATS / "1-arrays.toml"), 0).tokens.site.value_counts().to_dict() == {
            "a": 3000,
            "b": 3000,
        }


class TestFormat2:
    """These files are never changed either. Their data are made up."""

    def test_a_frailty_keeps_its_truncation_by_member(self):
        fit = wb.load(FORMATS / "2-frailty-fit.toml")
        by_member, by_group = (
            wb.fit(observations_in(fit), "exponential", frailty="site", truncation=truncation)
            for truncation in ("member", "group")
        )
        np.testing.assert_allclose(fit.draw(1).summary.estimate, by_member.draw(1).summary.estimate, rtol=1e-4)
        assert fit.log_likelihood == pytest.approx(by_member.log_likelihood) != by_group.log_likelihood

    def test_bouts_in_clusters(self):
        fit = wb.load(FORMATS / "2-bouts-fit.toml")
        # Five bouts ended in 20 days. The three birds' scores for the log rate are 2 - 6/4, 2 - 6/4 and 1 - 8/4.
        assert fit.time_scale == "stay"
        assert fit.summary.estimate.item() == pytest.approx(5 / 20)
        assert fit.summary.se.item() == pytest.approx(5 / 20 * np.sqrt(0.25 + 0.25 + 1) / 5, rel=1e-3)

    def test_a_fit_on_a_period(self):
        fit = wb.load(FORMATS / "2-cycle-fit.toml")
        # Two deaths in 145 days at risk before day 100, and one in 245 after it.
        assert fit.time_scale == "cycle"
        rates = fit.hazards["alive", "dead"].hazard([50, 200, 365 + 50])
        np.testing.assert_allclose(rates, [2 / 145, 1 / 245, 2 / 145], rtol=1e-4)

    def test_a_fit_with_every_kind_of_term(self):
        fit = wb.load(FORMATS / "2-formula-fit.toml")
        model = model_of(fit)
        again = model.likelihoods[0].on(model.sample).value(model.parameters) + model.parameters.penalty
        assert again == pytest.approx(fit.log_likelihood, abs=0.01)
        assert {"edf(s(depth))", "edf(season(7))", "sd(year)", "warmth", "never[shore=west]"} < set(
            fit.summary.parameter
        )
        assert len(fit.plot_effects().axes) == 5

    def test_a_net_knows_which_ages_were_watched(self):
        with pytest.warns(wb.DataWarning, match="watched"):
            wb.simulate(wb.load(FORMATS / "2-net.toml"), 12, 1)

    def test_a_net_knows_its_time_scale(self):
        net = wb.load(FORMATS / "2-net.toml")
        net.change("alive -> dead", when="time > 10")
        assert "fitted on age" in net.check()[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 3", "format 3.*Upgrade"),
        ("format = 1", "", "not a model file"),
        ("[places]", "[place]", "no key 'place'. Did you mean 'places'"),
        ("memory =", "memroy =", "at transitions.feed.*Did you mean 'memory'"),
        ('"gamma"', '"gama"', "Did you mean 'gamma'"),
        ("food = 40", "food = 40 40", r"not valid TOML.*line \d+"),
        ("food = 40", "food = -1", "at places.*at least 0"),
        ("food = 40", "food = " + "[" * 5000 + "]" * 5000, "nests more than"),
        ("food = 40", "a." * 50_000 + "b = 1", "nests more than"),
        ('kind = "net"', 'arrays = "../x.zip"', "same folder"),
    ],
    ids=range(10),
)
def test_a_bad_file_says_where(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text((FORMATS / "1-net.toml").read_text().replace(old, new, 1))
    with pytest.raises(wb.InputError, match=message):
        wb.load(tmp_path / "bad.toml")


def test_an_edited_fit_is_refused(tmp_path):
    (tmp_path / "fit.toml").write_text(re.sub(r"shape = [\d.]+", "shape = 2.0", (FORMATS / "1-fit.toml").read_text()))
    with pytest.raises(wb.InputError, match="has been edited"):
        wb.load(tmp_path / "fit.toml")


SPARES = [
    "0",
    "-1",
    "1e400",
    "nan",
    "inf",
    "true",
    '""',
    '"x"',
    "[]",
    "{}",
    "[[1]]",
    "2020-01-01",
    "1" + "0" * 400,
    "0.5",
    '["adult", 1]',
    '{ a = "b" }',
]
WORDS = [
    *"()+-*/^<>=,[]'`. ",
    "self.",
    "other.",
    "age",
    "time",
    "count(",
    "max(",
    "1e308",
    "0",
    "if",
    "else",
    "not",
    "mass",
    "adult",
    "__class__",
    "\N{SUPERSCRIPT TWO}",
]


def mutated(text, rng, pattern, spares):
    for _ in range(rng.integers(1, 3)):
        parts = list(re.finditer(pattern, text)) or [re.match("", text)]
        part, other = (parts[index] for index in rng.integers(len(parts), size=2))
        text = (
            text[: part.start()]
            + ["", other[0], *[spares[rng.integers(len(spares))]] * 3][rng.integers(5)]
            + text[part.end() :]
        )
    return text


def use(make):
    """Whether it gave a model. Any exception but an InputError fails the test."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = make()
            wb.simulate(
                model if isinstance(model, wb.Net) else wb.Net.from_fit(model.draw(1), 20),
                5,
                1,
                max_events=200,
                max_tokens=10**4,
            )
            return bool(repr(model))
    except wb.InputError:
        return False


@pytest.mark.parametrize(("name", "count"), [("1-net.toml", 600), ("1-fit.toml", 300)])
def test_mutated_files_give_a_model_or_an_input_error(tmp_path, name, count):
    rng, text, opened = np.random.default_rng(1), (FORMATS / name).read_text(), 0
    for _ in range(count):
        pattern = rng.choice([r'(?<== )(?:"[^"\n]*"|[\d.]+|\[[^][]*\]|\{[^{}]*\})|\w+(?= =)', r"(?<=[\[ ])[\d.]+(?=,)"])
        (tmp_path / name).write_text(mutated(text, rng, pattern, SPARES))
        opened += use(lambda: wb.load(tmp_path / name))
    assert 0 < opened < count


def test_mutated_expressions_give_a_model_or_an_input_error():
    rng, opened, net = np.random.default_rng(1), 0, wb.load(FORMATS / "1-net.toml")
    for _ in range(600):
        text = mutated(
            "rate * (1 + count(adult, other.mass > 1) ^ 2) / max(food, 1) if time < 3 else 2", rng, r"[\w.]+|\S", WORDS
        )
        changed, option = net.copy(), str(rng.choice(["factor", "when", "clock"]))
        if use(lambda net=changed, text=text, option=option: net.change("mature", **{option: text}) or net):
            assert parse(str(parse(text))) == parse(text)
            opened += 1
    assert 0 < opened < 600
