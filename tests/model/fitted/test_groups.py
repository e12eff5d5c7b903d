"""A fit's random effects in a net: kept for its own groups, and drawn for new ones."""

import functools

import numpy as np
import pandas as pd
import pytest
from fitted_terms import NAME, fitted
from formula_sheets import sheet
from scipy import stats
from support import SAMPLERS, assert_share, parameter

import workbench as wb
from workbench.estimation.results.fit import model_of

EFFECT = "effect of brood on alive -> 1"


def fitted_effects(fit):
    model = model_of(fit)
    (transition,) = model.transitions.values()
    effect = transition.predictors[-1]
    return pd.Series(model.coefficients(transition, effect), [float(label) for (label,) in effect.groups])


def net_of(n=None, **columns):
    return wb.Net.from_fit(fitted("groups"), n, individuals=pd.DataFrame(columns).assign(sex="f"))


def assert_drawn(effects, fit=None, name="sd(brood)"):
    deviation = parameter(fit or fitted("groups"), name).estimate
    assert stats.kstest(effects, stats.norm(0, deviation).cdf).pvalue > 1e-3


def with_births(net, place="alive", **options):
    net.place("young")
    net.transition("breed", place, "1", wb.Fixed(1e-9), gives={"young": 1}, **options)
    return net


def young_of(net, seed=1, sampler="auto"):
    return wb.simulate(net, 1e-6, seed, sampler).tokens.query("place == 'young'")


def test_copies_keep_the_effects_of_their_groups():
    tokens = wb.simulate(wb.Net.from_fit(fitted("groups"), 2000), 0).tokens
    np.testing.assert_array_equal(tokens[EFFECT], fitted_effects(fitted("groups"))[tokens.brood])


def test_a_new_group_has_one_draw_in_each_run():
    net = net_of(brood=[3, 100, 100, 101])
    runs = wb.ensemble(net, 300, [0], 1, summary=lambda run: dict(enumerate(run.tokens[EFFECT]))).summaries
    assert (runs[0] == fitted_effects(fitted("groups"))[3]).all()
    assert runs[1].equals(runs[2]) and abs(runs[1].corr(runs[3])) < 0.25
    assert_drawn(runs[1])

    # Counts alone are made in another way.
    shares = wb.ensemble(net_of(2000, brood=[100]), 20, [6], 1).counts.alive / 2000
    assert shares.std() > 5 * np.sqrt(0.25 / 2000)


def test_with_no_group_each_token_is_one():
    assert_drawn(wb.simulate(net_of(2000, mass=[1.0]), 0, 1).tokens[EFFECT])
    assert_drawn(wb.simulate(net_of(2000, brood=[np.nan]), 0, 1).tokens[EFFECT])


def test_a_user_may_give_the_groups_or_the_effects():
    net = net_of(5, mass=[1.0])
    net.assign("brood", 7)
    assert set(wb.simulate(net, 0).tokens[EFFECT]) == {fitted_effects(fitted("groups"))[7]}
    net.assign(EFFECT, 0)
    assert set(wb.simulate(net, 0).tokens[EFFECT]) == {0}


@pytest.mark.parametrize("sampler", SAMPLERS[:2])
def test_a_newborn_has_the_effect_of_its_group(sampler):
    effects = fitted_effects(fitted("groups"))
    assert set(young_of(with_births(net_of(5, brood=[3])), sampler=sampler)[EFFECT]) == {effects[3]}
    moved = with_births(net_of(brood=[3, 100]), offspring={"brood": "5 if self.brood == 3 else 6"})
    assert set(young_of(moved, sampler=sampler)[EFFECT]) == {effects[5], effects[6]}

    founding = with_births(net_of(brood=[3, 4, 100]), offspring={"brood": 100})
    tokens = wb.simulate(founding, 1e-6, 1, sampler).tokens.query("brood == 100")
    assert len(tokens) == 4 and tokens[EFFECT].nunique() == 1

    assert_drawn(young_of(with_births(net_of(300, brood=[np.nan])), sampler=sampler)[EFFECT])


@functools.cache
def by_individual():
    table = sheet(size=60, causes=1).assign(id=np.arange(60))
    rng = np.random.default_rng(1)
    bouts = table.loc[table.index.repeat(8), ["id"]]
    lengths = rng.exponential(np.exp(rng.normal(0, 0.8, 60))[bouts.id])
    bouts = bouts.assign(
        exit=pd.Series(lengths).groupby(bouts.id.to_numpy()).cumsum().to_numpy(), fate="feeding", state="feeding"
    )
    bouts["entry"] = bouts.groupby("id").exit.shift(fill_value=0.0)
    obs = wb.read_observations(bouts, id="id", entry="entry", exit="exit", outcome="fate", state="state")
    return wb.fit(obs, "exponential", formula="(1|id)")


def test_an_individual_effect_is_not_inherited():
    net = wb.Net.from_fit(by_individual(), 600)
    net.place("1")
    effects = young_of(with_births(net, "feeding"))["effect of id on feeding -> feeding"]
    assert effects.is_unique
    assert_drawn(effects, by_individual(), "sd(id)")


def test_a_token_that_changes_its_group_changes_its_hazard():
    effects = fitted_effects(fitted("groups"))
    best, worst = effects.idxmin(), effects.idxmax()
    survival = np.exp(-fitted("groups").hazards["alive", "1"].cumulative_hazard(6) * np.exp(effects))
    for brood in (worst, f"{worst} if bernoulli(0.5) else {best}"):
        net = net_of(20_000, brood=[best], moved=[0])
        net.transition("move", "alive", "alive", wb.Fixed(0), when="self.moved == 0", sets={"moved": 1, "brood": brood})
        for group, tokens in wb.simulate(net, 6, 1).tokens.groupby("brood"):
            assert_share(tokens.place == "alive", survival[group])


def test_check_tells_what_newborns_are_assumed_to_get():
    def findings(**options):
        net = net_of(brood=[3, 4])
        net.transition("breed", "alive", "alive", wb.Exponential(0.1), gives={"alive": 1}, **options)
        return " ".join(net.check())

    assert "stay in their parent's 'brood'" in findings()
    assert "known only at the firing" in findings(offspring={"brood": "floor(time)"})
    assert not findings(offspring={"brood": "self.brood"}) and not findings(offspring={EFFECT: "normal(0, 0.4)"})


def test_two_fits_keep_their_effects_apart(tmp_path):
    table = sheet(seed=2, causes=1)
    obs = wb.read_observations(table, origin="born", entry="found", exit="ended", outcome="fate", censored=[0])
    fits = {"a": fitted("groups"), "b": wb.fit(obs, "weibull", formula="(1|brood)")}
    individuals = pd.DataFrame({"brood": [3], "sex": "f"})
    both = wb.compose({name: wb.Net.from_fit(fit, 20_000, individuals=individuals) for name, fit in fits.items()})
    both.save(tmp_path / "both.toml")
    both = wb.load(tmp_path / "both.toml")

    counts = wb.simulate(both, 6, 1).counts([6])
    for name, fit in fits.items():
        cumulative = fit.hazards["alive", "1"].cumulative_hazard(6) * np.exp(fitted_effects(fit)[3])
        assert_share(np.arange(20_000) < counts[f"{name}.alive"].item(), np.exp(-cumulative))

    drawn = wb.ensemble(both, 20, [6], 1, uncertainty=list(fits.values())).counts
    assert (drawn[["a.alive", "b.alive"]].std() > 5 * np.sqrt(20_000 / 4)).all()
    with pytest.warns(wb.DataWarning, match=f"'b.{NAME}' no longer has its fitted hazard, or has another fit's"):
        wb.ensemble(both, 2, [6], 1, uncertainty=fits["a"])
