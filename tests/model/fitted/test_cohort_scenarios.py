"""Scenarios from a simulated cohort that was watched from birth, whose stay is its age."""

import numpy as np
import pandas as pd
import pytest
from nets import reopened
from support import assert_share

import workbench as wb

N = 10_000
DEATH = "alive -> event"


def cohort_fit(column="years", family="weibull", **options):
    sheet = pd.DataFrame({column: 10 * np.random.default_rng(1).weibull(3, 600), "sex": ["f", "m"] * 300})
    return wb.fit(wb.read_observations(sheet, exit=column), family, **options)


@pytest.fixture(scope="module")
def fit():
    return cohort_fit()


def survives(net, until):
    return wb.simulate(net, until, 1).tokens.place != "event"


def handled(net):
    net.place("trap")
    net.place("bag")
    net.transition("catch", "alive", "trap", wb.Exponential(0.3))
    net.transition("weigh", "trap", "bag", wb.Exponential(1e6))
    net.transition("free", "bag", "alive", wb.Exponential(1e6))
    return 0


def protected(net):
    net.change(DEATH, when="time >= 6")
    return 6


class TestAnInterruptedStay:
    @pytest.mark.parametrize("scenario", [handled, protected])
    def test_it_is_named_and_the_remedy_works(self, fit, scenario, tmp_path):
        net, hazard = wb.Net.from_fit(fit, N), fit.hazards["alive", "event"]
        first_age_at_risk = scenario(net)
        net = reopened(net, tmp_path)
        with pytest.warns(wb.DataWarning, match="fitted on the whole stay"):
            survives(net, 10)
        net.change(DEATH, clock="self.born")
        assert_share(survives(net, 10), hazard.survival(10) / hazard.survival(first_age_at_risk))

    def test_a_new_stay_is_not_doubted(self, fit):
        net = wb.Net.from_fit(fit, 0)
        net.place("waiting", 10)
        net.transition("begin", "waiting", "alive", wb.Exponential(1))
        net.transition("recover", "event", "waiting", wb.Exponential(1))
        net.change(DEATH, when="time < 5")
        assert net.check() == []

    def test_an_arrival_is_doubted_where_the_sheet_speaks_of_age(self):
        net = wb.Net.from_fit(cohort_fit("age_at_death"), 0)
        net.place("pen", 10)
        net.transition("release", "pen", "alive", wb.Fixed(3))
        assert "starts from 0 on arrival from 'pen'" in net.check()[0]
        net.change(DEATH, memory="resume")
        assert "does not run while a token is in 'pen'" in net.check()[0]


class TestABorrowedHazard:
    @staticmethod
    def vaccinated(fit, borrow=None):
        net = wb.Net.from_fit(fit, N)
        net.place("vaccinated")
        net.transition("vaccinate", "alive", "vaccinated", wb.Fixed(6))
        if borrow:
            net.transition("dies", "vaccinated", "event", borrow(fit.hazards["alive", "event"]))
        return net

    @pytest.mark.parametrize("family", ["weibull", "gamma", "gompertz", "piecewise"])
    @pytest.mark.parametrize("column", ["years", "age"])
    @pytest.mark.parametrize("factor", [1, 0.5])
    def test_its_clock_is_missed(self, family, column, factor):
        net = self.vaccinated(cohort_fit(column, family), lambda hazard: hazard.proportional(factor))
        assert "'dies' has the fitted hazard of 'alive -> event', but its own clock" in net.check()[0]
        net.change("dies", clock="self.born")
        assert net.check() == []

    def test_its_season_is_missed(self):
        sheet = pd.DataFrame({"on": [0, 0, 150, 150], "off": [120, 190, 290, 325]})
        fit = wb.fit(wb.read_observations(sheet, entry="on", exit="off", period=365), "piecewise", knots=[200])
        assert "at the wrong time" in self.vaccinated(fit, lambda hazard: hazard).check()[0]

    def test_its_covariates_are_missed(self):
        fit = cohort_fit(family="exponential", covariates=["sex"])
        assert "not its covariates" in self.vaccinated(fit, lambda hazard: hazard).check()[0]

    def test_another_hazard_is_not_doubted(self, fit):
        assert self.vaccinated(fit, lambda _: wb.Weibull(3, 10)).check() == []

    def test_a_second_source_keeps_the_clock(self, fit):
        net, hazard = self.vaccinated(fit), fit.hazards["alive", "event"]
        net.change(DEATH, source=["alive", "vaccinated"], factor="0.5 if self.at(vaccinated) else 1")
        assert_share(survives(net, 12), np.sqrt(hazard.survival(6) * hazard.survival(12)))


@pytest.fixture(scope="module")
def by_mass():
    rng = np.random.default_rng(1)
    mass = rng.normal(50, 5, 600)
    sheet = pd.DataFrame({"years": 2 * rng.weibull(2, 600) * np.exp(0.02 * mass), "mass": mass})
    return wb.fit(wb.read_observations(sheet, exit="years"), "weibull", ["mass"])


@pytest.mark.parametrize("source", ["published", "kernel"])
def test_a_whole_hazard_that_would_be_multiplied_by_the_covariates_is_questioned(by_mass, source):
    whole = wb.Exponential(0.4) if source == "published" else by_mass.kernel(at={"mass": 50}).hazards["event"]
    with pytest.warns(wb.DataWarning, match="still multiplied by the fit's covariates"):
        wb.Net.from_fit(by_mass).change(DEATH, hazard=whole)

    net = wb.Net.from_fit(by_mass, N)
    net.change(DEATH, hazard=whole, risk=None)
    assert_share(survives(net, 4), np.exp(-whole.cumulative_hazard(4)))


def test_a_new_baseline_keeps_the_covariates_without_a_warning(by_mass):
    baseline = by_mass.hazards["alive", "event"]
    at_50 = by_mass.kernel(at={"mass": 50}).hazards["event"].cumulative_hazard
    delayed, halved = (wb.Net.from_fit(by_mass, N, individuals=pd.DataFrame({"mass": [50]})) for _ in range(2))
    delayed.change(DEATH, hazard=baseline.delayed(1))
    halved.change(DEATH, hazard=baseline.proportional(0.5), risk=halved.transitions.risk[DEATH])
    assert_share(survives(delayed, 4), np.exp(-at_50(3)))
    assert_share(survives(halved, 4), np.exp(-at_50(4) / 2))


@pytest.mark.parametrize("column", ["n", "Count", "n_individuals"])
def test_a_census_by_class_is_questioned(by_mass, column):
    census = pd.DataFrame({"mass": [40, 60], column: [90, 10]})
    with pytest.warns(wb.DataWarning, match="copied equally often"):
        wb.Net.from_fit(by_mass, N, individuals=census)

    animals = census.loc[census.index.repeat(census[column])].drop(columns=column)
    light, heavy = (by_mass.kernel(at={"mass": mass}).hazards["event"].cumulative_hazard(4) for mass in (40, 60))
    right = 0.9 * np.exp(-light) + 0.1 * np.exp(-heavy)
    assert_share(survives(wb.Net.from_fit(by_mass, N, individuals=animals), 4), right)
