"""Fitted nets taken into scenarios: births, contacts, copies and products."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import SIGMAS, assert_mean, parameter, spells

import workbench as wb

ONE = wb.Exponential(1)


@pytest.fixture(scope="module")
def frail():
    rng = np.random.default_rng(1)
    brood, age, sex = np.arange(900) // 3, rng.normal(0, 1, 900), rng.choice(["f", "m"], 900)
    times = rng.exponential(1 / rng.gamma(2, 0.5, 300)[brood] / np.exp(0.3 * age + 0.5 * (sex == "m")))
    return wb.fit(spells(times, brood=brood, age=age, sex=sex), "exponential", ["age", "sex"], "brood")


@pytest.mark.parametrize("sampler", ["auto", "next_reaction"])
@pytest.mark.parametrize("by_parent", [False, True])
def test_the_newborn_draw_their_own_frailty(frail, by_parent, sampler):
    net, traits = wb.Net.from_fit(frail, 1), {"sex": "'f'", "observed_age": 0}
    if by_parent:
        net.transition(
            "bear",
            "alive",
            "alive",
            wb.Fixed(0),
            when="self.done == 0",
            sets={"done": 1},
            gives={"alive": 2000},
            offspring={**traits, "done": 1},
        )
    else:
        net.reaction("arrive", {}, {"alive": 2000}, wb.Fixed(0), when="alive == 1", offspring=traits)
    frailties = wb.simulate(net, 1e-6, 1, sampler).tokens.frailty[1:]
    assert_mean(frailties, 1)
    assert_mean((frailties - 1) ** 2, parameter(frail, "frailty").estimate)


def test_a_run_is_fitted_again_with_the_same_arguments(frail):
    run = wb.simulate(wb.Net.from_fit(frail, 9000), seed=1)
    again = wb.fit(run.observations(), "exponential", ["age", "sex"], "brood").summary
    assert ((again.estimate - frail.summary.estimate).abs() < SIGMAS * again.se).all()


def test_each_copy_draws_its_own_frailty(frail):
    assert wb.simulate(wb.replicate(wb.Net.from_fit(frail, 3), 5), 0, 1).tokens.frailty.nunique() == 5


@pytest.mark.parametrize(
    ("slip", "finding"),
    [
        (lambda net: net.transition("t", "alive", "alive", ONE, sets={"sex": "'M'"}), "never saw sex = 'M'"),
        (lambda net: net.change("alive -> 1", factor="self.age < 65"), "self.observed_age"),
        (
            lambda net: net.change(
                "alive",
                tokens=pd.DataFrame({"sex": ["f"], "observed_age": 0, "frailty_exposure": 0, "frailty_group": np.nan}),
            ),
            "'frailty'",
        ),
    ],
)
def test_a_slip_with_a_fitted_trait_is_found(frail, slip, finding):
    net = wb.Net.from_fit(frail, 10)
    assert net.check() == []
    slip(net)
    assert finding in " ".join(net.check())


def test_an_assigned_property_that_immigrants_lack():
    net = wb.Net()
    net.place("alive", 1)
    net.assign("size", "uniform(1, 2)")
    net.transition("die", "alive", None, ONE, factor="self.size")
    net.reaction("arrive", {}, {"alive": 1}, ONE)
    assert "reads property 'size'" in net.check()[0]


class TestRecruitedWhenAlreadyIll:
    COLUMNS = {"exit": [2, 6, 4, 7, 8], "cause": ["ill", "dead", 0, "dead", 0], "entry": [0, 2, 0, 3, 5]}  # noqa: RUF012
    SHEET = pd.DataFrame({**COLUMNS, "id": [1, 1, 2, 3, 4], "state": ["well", "ill", "well", "ill", "well"]})

    def read(self, **options):
        roles = {role: role for role in ("id", "state", "entry", "exit")}
        return wb.read_observations(self.SHEET, outcome="cause", censored=[0], **roles, **options)

    @pytest.fixture
    def fit(self):
        return wb.fit(self.read(clock="forward"), "exponential")

    def test_they_did_not_start_ill(self, fit):
        assert fit.occupancy([0]).well.item() == 1
        assert wb.Net.from_fit(fit, 100).places.tokens["well"] == 100
        assert wb.Net.from_fit(fit, 100, elapsed="entry").places.tokens["ill"] == 25

    def test_the_reset_clock_does_not_know_their_arrival(self):
        with pytest.warns(wb.DataWarning, match=r"rows 3\) enter late"):
            self.read()
        assert len(self.read(origin=0)) == 5

    def test_a_later_state_has_no_one_kernel(self, fit):
        with pytest.warns(wb.DataWarning, match="begins at time 0"):
            fit.kernel("ill")

    def test_contacts_follow_names_and_doubt_numbers(self, fit):
        people = pd.DataFrame({"name": ["al", "bo", "cy", "di"], "now": ["well", "ill", "well", "well"]})
        net = wb.Net.from_fit(fit, individuals=people, start="now")
        with pytest.warns(wb.DataWarning, match="node i is not row i"):
            net.copy().contact("infect", nx.path_graph(4), "ill", "well", "ill", ONE)
        net.contact("infect", nx.Graph([("di", "al"), ("bo", "cy")]), "ill", "well", "ill", wb.Fixed(0))
        assert set(wb.simulate(net, 0, 1).tokens.query("place == 'ill'").name) == {"bo", "cy"}


def test_time_already_spent_is_neither_lost_nor_lent():
    life, disease = wb.Net(), wb.Net()
    life.place("alive", 1, elapsed=10)
    life.transition("die", "alive", None, wb.Fixed(11))
    life.change("alive", tokens=3)
    assert wb.simulate(life).events.time.tolist() == [1, 1, 1]
    disease.place("S")
    disease.place("I")
    disease.transition("infect", "S", "I", wb.Fixed(0.5))
    with pytest.raises(wb.InputError, match="would age the clock of 'infect'"):
        wb.product(life, disease)


@pytest.mark.parametrize("n", [10, 50, 250, 1130])
@pytest.mark.parametrize("own", [False, True])
def test_a_part_of_the_study_keeps_its_mix(n, own):
    rng = np.random.default_rng(2)
    traits = {"dose": np.repeat([0, 1, 2, 4, 8], 200), "sex": np.tile(["f", "m"], 500), "mass": rng.normal(size=1000)}
    sheet = pd.DataFrame(traits).sample(frac=1, random_state=rng, ignore_index=True)
    fit = wb.fit(spells(rng.exponential(size=1000), **sheet), "exponential", list(traits))
    tokens = wb.simulate(wb.Net.from_fit(fit, n, individuals=sheet if own else None), 1e-9, 1).tokens
    assert tokens.value_counts(["dose", "sex"]).tolist() == [n // 10] * 10
