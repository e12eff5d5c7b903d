"""Predictions beside closed forms and quadrature, from the parameters that the summary prints."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, special, stats

import workbench as wb

SIZE = 400
TIMES = np.array([2.0, 5.0, 9.0])
Z = stats.norm.ppf(0.975)
WEATHER = pd.DataFrame({"time": [0.0, 4, 7, 12, 17, 26], "warmth": [0.5, -1, 1, 0, -0.5, 0.8]})


@functools.cache
def sheet():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"born": rng.uniform(0, 15, SIZE), "mass": rng.normal(size=SIZE), "site": np.arange(SIZE) % 8})
    eaten = 8 * rng.weibull(1.5, SIZE) * np.exp(-0.4 * table.mass - np.linspace(-0.7, 0.7, 8)[table.site])
    eaten[rng.random(SIZE) < 0.15] = np.inf
    starved = rng.exponential(25, SIZE)
    age = np.minimum(np.minimum(eaten, starved), 30)
    return table.assign(
        age=age, ended=table.born + age, fate=np.select([age == eaten, age == starved], ["eaten", "starved"], "")
    )


def nests(censored=("starved",)):
    columns = sheet().drop(columns="age")
    return wb.read_observations(columns, origin="born", exit="ended", outcome="fate", censored=list(censored))


def estimates(fit):
    return fit.summary.set_index("parameter").estimate


def weibull(fit, ages):
    """The baseline's cumulative hazard."""
    return (ages / estimates(fit)["scale"]) ** estimates(fit)["shape"]


def assert_gives(prediction, expected, column="estimate"):
    np.testing.assert_allclose(prediction.table[column], np.ravel(expected), rtol=1e-4)


@pytest.fixture(scope="module")
def constant():
    return wb.fit(nests(censored=[]), "exponential")


@pytest.fixture(scope="module")
def with_mass():
    return wb.fit(nests(), "weibull", formula="mass")


def events():
    return sheet().fate.value_counts()[["eaten", "starved"]].to_numpy()


def rates():
    return events() / sheet().age.sum()


def test_constant_hazards_give_mayfields_estimates_and_errors(constant):
    total, error_of_log = rates().sum(), events().sum() ** -0.5
    survival = constant.predict("survival", TIMES)
    assert list(survival.table) == ["state", "outcome", "time", "estimate", "se", "lower", "upper"]
    assert_gives(survival, np.exp(-total * TIMES))
    assert_gives(survival, np.exp(-total * TIMES) * total * TIMES * error_of_log, "se")
    assert_gives(survival, np.exp(-total * TIMES * np.exp(Z * error_of_log)), "lower")
    assert_gives(constant.predict("survival", TIMES, step=1), [np.exp(-total)] * 3)
    assert_gives(constant.predict("hazard", [3]), rates() * np.exp(Z / np.sqrt(events())), "upper")
    assert_gives(constant.predict("cumulative_hazard", [3], start=1), 2 * rates())
    assert_gives(constant.predict("median", start=2), 2 + np.log(2) / total * np.exp(Z * error_of_log), "upper")
    assert_gives(constant.predict("mean", TIMES), -np.expm1(-total * TIMES) / total)


def test_halving_one_cause_leaves_more_to_the_other(constant):
    halved = rates() * [0.5, 1]
    incidence = halved / halved.sum() * -np.expm1(-5 * halved.sum())
    factors = {("alive", "eaten"): 0.5}
    assert_gives(constant.predict("incidence", [5], factors=factors), incidence)
    assert_gives(constant.predict("occupancy", [5], factors=factors), [1 - incidence.sum(), *incidence])


def test_answers_to_the_end_of_all_stays(constant):
    assert_gives(constant.predict("mean", factors={("alive", "starved"): 4}), 1 / (rates() @ [1, 4]))
    assert_gives(
        constant.predict("incidence", [np.inf], factors={"alive -> starved": 4}), rates() * [1, 4] / (rates() @ [1, 4])
    )


def test_a_covariate_left_out_is_averaged_over_the_survivors(with_mass):
    def survival(ages):
        return np.exp(-np.outer(weibull(with_mass, ages), np.exp(estimates(with_mass)["mass"] * sheet().mass))).mean(1)

    assert_gives(with_mass.predict("survival", TIMES), survival(TIMES))
    assert_gives(with_mass.predict("survival", TIMES, step=2), survival(TIMES + 2) / survival(TIMES))
    assert_gives(with_mass.predict("survival", TIMES, start=2), survival(TIMES) / survival(TIMES[:1]))
    assert_gives(with_mass.predict("hazard", TIMES), np.log(survival(TIMES - 1e-4) / survival(TIMES + 1e-4)) / 2e-4)
    assert survival(with_mass.predict("median").table.estimate) == pytest.approx([0.5], abs=1e-4)


def test_lists_are_crossed_and_a_frame_is_taken_by_row():
    fit = wb.fit(nests(), "weibull", formula="mass + site")
    crossed = fit.predict("survival", [5], at={"mass": [-1, 1], "site": [2, 6]})
    assert crossed.table[["mass", "site"]].to_numpy().tolist() == [[-1, 2], [-1, 6], [1, 2], [1, 6]]
    log_risks = crossed.table[["mass", "site"]] @ estimates(fit)[["mass", "site"]]
    assert_gives(crossed, np.exp(-weibull(fit, 5) * np.exp(log_risks)))

    paired = fit.predict("survival", [5], at=pd.DataFrame({"who": ["a", "b"], "site": [6, 2], "mass": [1, -1]}, [7, 3]))
    assert paired.table.who.tolist() == ["a", "b"]
    assert_gives(paired, crossed.table.estimate[[3, 0]])


def test_a_gamma_frailty_gives_its_laplace_transform():
    fit = wb.fit(nests(), "weibull", frailty="site")
    variance = estimates(fit)["frailty"]
    assert_gives(fit.predict("survival", TIMES), (1 + variance * weibull(fit, TIMES)) ** (-1 / variance))


def test_a_new_group_is_averaged_over_the_normal_spread():
    fit = wb.fit(nests(), "weibull", formula="(1|site)")
    spread = stats.norm(0, estimates(fit)["sd(site)"])
    expected = [
        spread.expect(lambda effect, age=age: np.exp(-weibull(fit, age) * np.exp(effect)), lb=-9, ub=9) for age in TIMES
    ]
    assert_gives(fit.predict("survival", TIMES, at={"site": None}), expected)

    by_site = fit.predict("survival", [5], at={"site": range(8)}).table.estimate
    assert by_site[0] > expected[1] > by_site[7]
    assert_gives(fit.predict("survival", [5]), by_site.mean())


def test_a_factor_leaves_alone_the_share_that_never_fires():
    fit = wb.fit(nests(), "weibull", incomplete="mass")
    never = special.expit(special.logit(estimates(fit)["never"]) + estimates(fit)["mass"])
    doubled = fit.predict("survival", TIMES, at={"mass": 1}, factors={("alive", "eaten"): 2})
    assert_gives(doubled, never + (1 - never) * np.exp(-2 * weibull(fit, TIMES)))


def test_warmth_adds_up_as_degree_days_from_the_date_given():
    fit = wb.fit(nests(), "weibull", accelerated="warmth", environment=WEATHER)
    speeds = np.exp(estimates(fit)["warmth"] * WEATHER.warmth[:3])
    days_at_each = np.array([[1, 1, 0], [1, 3, 1], [1, 3, 5]])
    assert_gives(fit.predict("survival", TIMES, at={"origin": 3}), np.exp(-weibull(fit, days_at_each @ speeds)))
    assert_gives(fit.predict("survival", TIMES, at={"warmth": 1}), np.exp(-weibull(fit, TIMES * speeds[2])))


def stages(clock):
    """Eggs hatch, and chicks die."""
    rng = np.random.default_rng(2)
    hatched = 4 * rng.weibull(2, SIZE)
    eggs = pd.DataFrame({"state": "egg", "entry": 0.0, "exit": hatched, "fate": "chick"})
    chicks = pd.DataFrame({"state": "chick", "entry": hatched, "exit": hatched + rng.gamma(2, 2, SIZE), "fate": "dead"})
    table = pd.concat([eggs, chicks]).rename_axis("id").reset_index()
    return wb.read_observations(table, id="id", state="state", entry="entry", exit="exit", outcome="fate", clock=clock)


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_occupancy_sums_over_the_time_of_arrival(clock):
    fit = wb.fit(stages(clock), "weibull")
    hatch, die = fit.hazards["egg", "chick"], fit.hazards["chick", "dead"]

    def chick_since(time):
        stays = die.survival(6 - time) if clock == "reset" else die.survival(6) / die.survival(time)
        return hatch.hazard(time) * hatch.survival(time) * stays

    shares = fit.predict("occupancy", [6]).table.set_index("state").estimate
    assert shares["chick"] == pytest.approx(integrate.quad(chick_since, 0, 6)[0], abs=1e-4)
    assert shares.sum() == pytest.approx(1)


def test_a_panel_gives_the_exponential_of_its_generator():
    rng = np.random.default_rng(3)
    states = np.array(["well", "ill"])[np.cumsum(rng.random((80, 6)) < 0.2, axis=1) % 2]
    table = pd.DataFrame({"id": np.repeat(range(80), 6), "time": np.tile(range(6), 80), "state": states.ravel()})
    fit = wb.fit(wb.read_observations(table, id="id", time="time", state="state", visits=True), "exponential")
    falls, recovers = fit.hazards["well", "ill"].rate, fit.hazards["ill", "well"].rate

    shares = fit.predict("occupancy", [3], state="well").table.set_index("state").estimate
    expected = linalg.expm(3 * np.array([[-falls, falls], [recovers, -recovers]]))[0]
    np.testing.assert_allclose(shares[["well", "ill"]], expected, rtol=1e-5)


def collared(**options):
    """Over one year. The few who are watched as it turns are all light."""
    table = sheet().assign(caught=np.where(sheet().mass < -1.5, 0.0, 1 + sheet().born))
    table = table.assign(ended=table.caught + table.age)[["caught", "ended", "fate", "mass"]]
    return wb.read_observations(table, entry="caught", exit="ended", outcome="fate", censored=["starved"], **options)


def test_occupancy_on_a_cycle_is_over_all_individuals():
    fit = wb.fit(collared(period=47), "exponential", formula="mass")
    expected = np.exp(-5 * estimates(fit)["rate"] * np.exp(estimates(fit)["mass"] * sheet().mass)).mean()
    assert_gives(fit.predict("occupancy", [5]), [expected, 1 - expected])


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")
def test_late_entrants_count_in_occupancy_as_they_do_in_a_net():
    """Slow eggs are found as eggs, and quick ones as chicks."""
    rng = np.random.default_rng(4)
    mass = rng.normal(size=SIZE)
    found, hatched = rng.uniform(1, 3, SIZE) * (np.arange(SIZE) > 40), rng.exponential(3 * np.exp(-mass))
    eggs = pd.DataFrame({"state": "egg", "entry": found, "exit": hatched, "fate": "chick", "mass": mass})
    chicks = eggs.assign(state="chick", entry=np.maximum(found, hatched), fate="dead")
    chicks["exit"] = chicks.entry + rng.exponential(4, SIZE)
    table = pd.concat([eggs[found < hatched], chicks]).rename_axis("id").reset_index()
    roles = {"id": "id", "state": "state", "entry": "entry", "exit": "exit", "outcome": "fate"}
    fit = wb.fit(wb.read_observations(table, **roles, clock="forward"), "exponential", formula="mass")

    hatching = fit.summary.query("state == 'egg'").set_index("parameter").estimate
    still_eggs = np.exp(-2 * hatching["rate"] * np.exp(hatching["mass"] * mass)).mean()
    shares = fit.predict("occupancy", [2]).table.set_index("state").estimate
    assert shares["egg"] == pytest.approx(still_eggs, abs=1e-4)
    counts = wb.simulate(wb.Net.from_fit(fit, 100 * SIZE), 2, seed=1).counts([2]).iloc[0]
    np.testing.assert_allclose(counts[shares.index] / (100 * SIZE), shares, atol=4 * 0.5 / (100 * SIZE) ** 0.5)


def test_an_origin_cannot_slide_a_cycle_off_the_calendar():
    fit = wb.fit(collared(period=47), "weibull", formula="warmth", environment=WEATHER)
    with pytest.raises(wb.InputError, match="start=7, later times, and 'origin' at 0"):
        fit.predict("survival", [3], at={"origin": 7})
    hazard = np.exp(estimates(fit)["warmth"]) * (weibull(fit, 10) - weibull(fit, 7))
    assert_gives(fit.predict("survival", [10], start=7, at={"origin": 0}), np.exp(-hazard))


def test_limits_stay_in_range_in_a_tiny_study():
    obs = wb.read_observations(pd.DataFrame({"exit": [1.0, 4, 9], "died": [1, 0, 1]}), exit="exit", event="died")
    for what in ("survival", "incidence", "occupancy"):
        table = wb.fit(obs, "exponential").predict(what, [0, 0.1, 9]).table
        assert (np.diff([0 * table.se, table.lower, table.estimate, table.upper, 0 * table.se + 1], axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("options", "arguments", "words"),
    [
        ({}, {"times": [60]}, "nobody was watched in 'alive' after 30"),
        ({"formula": "mass"}, {"times": [5], "at": {"mass": 9}}, "outside the range that was watched"),
        ({"formula": "(1|site)"}, {"times": [5], "at": {"site": 99}}, "never saw"),
        ({"formula": "warmth", "environment": WEATHER}, {"times": [5], "at": {"origin": -20}}, "nearest value"),
    ],
)
def test_what_was_not_watched_draws_a_warning_that_stays_in_the_notes(options, arguments, words):
    fit = wb.fit(nests(), "weibull", **options)
    with pytest.warns(wb.DataWarning, match=words):
        prediction = fit.predict("survival", **arguments)
    assert words in " ".join(prediction.notes)


def test_the_mean_is_infinite_where_some_never_leave():
    with pytest.warns(wb.DataWarning, match="is infinite"):
        assert wb.fit(nests(), "weibull", incomplete=True).predict("mean").table.estimate.tolist() == [np.inf]


@pytest.mark.parametrize(
    ("what", "arguments", "words"),
    [
        ("survivl", {}, "survival"),
        ("survival", {"times": []}, "empty"),
        ("survival", {"times": [1], "start": 2}, "before start"),
        ("survival", {"step": 0}, "step"),
        ("median", {"step": 1}, "no step"),
        ("hazard", {"times": [np.inf]}, "finite"),
        ("survival", {"at": {"mas": 1}}, "mass"),
        ("survival", {"at": {"site": 1}}, "does not depend on 'site'"),
        ("survival", {"at": {"mass": np.nan}}, "blank"),
        ("survival", {"at": {"mass": "heavy"}}, "mass"),
        ("survival", {"at": {"origin": 3}}, "no season or environment"),
        ("survival", {"factors": {("alive", "eatn"): 0.5}}, "eaten"),
        ("survival", {"factors": {("alive", "eaten"): -1}}, "factor"),
    ],
)
def test_a_bad_question_is_refused_by_name(with_mass, what, arguments, words):
    with pytest.raises(wb.InputError, match=words):
        with_mass.predict(what, **arguments)
