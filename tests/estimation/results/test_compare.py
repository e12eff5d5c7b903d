"""The AICc table, and the fits that it refuses to rank."""

import numpy as np
import pandas as pd
import pytest
from support import FIELD, needs_shared, quietly

import workbench as wb


def sheet(size=90):
    rng = np.random.default_rng(3)
    mass = rng.normal(size=size)
    found = rng.uniform(1, 5, size)
    lasted = rng.exponential(10 * np.exp(-0.4 * mass))
    fate = np.where(lasted > 15, "lost", rng.choice(["eaten", "flooded"], size))
    return pd.DataFrame(
        {"found": found, "ended": found + np.minimum(lasted, 15), "fate": fate, "mass": mass}
        | {"site": rng.choice(list("abc"), size), "sex": rng.choice(list("fm"), size), "count": 2}
    )


SHEET = sheet()
POOLED = {"eaten": "failed", "flooded": "failed"}


def fitted(frame=SHEET, family="exponential", read=None, **options):
    roles = {"entry": "found", "exit": "ended", "outcome": "fate", "censored": ["lost"], "fates": POOLED}
    with quietly():
        return wb.fit(wb.read_observations(frame, **roles | (read or {})), family, **options)


def test_the_table_is_that_of_exponentials_worked_by_hand():
    def log_likelihood(rows):
        events = (rows.fate != "lost").sum()
        return events * np.log(events / (rows.ended - rows.found).sum()) - events

    n = (SHEET.fate != "lost").sum()
    k = np.array([1, 3])
    values = np.array([log_likelihood(SHEET), sum(log_likelihood(rows) for _, rows in SHEET.groupby("site"))])
    aicc = -2 * values + 2 * k * n / (n - k - 1)
    odds = np.exp((aicc.min() - aicc) / 2)

    ranked = wb.compare({"site": fitted(formula="site"), "null": fitted()})
    assert list(ranked.table) == ["model", "parameters", "log_likelihood", "aic", "aicc", "delta", "weight"]
    assert list(ranked.table.model) == list(ranked.fits) == [["null", "site"][place] for place in np.argsort(aicc)]
    expected = [k, values, 2 * k - 2 * values, aicc, aicc - aicc.min(), odds / odds.sum()]
    np.testing.assert_allclose(ranked.table.set_index("model").loc[["null", "site"]].T, expected, atol=1e-6)
    for view in (repr(ranked), ranked._repr_html_()):
        assert f"is {n}, the number of events" in view and f"{aicc[0]:.2f}" in view


def test_each_sample_size_counts_weighted_rows():
    fits = {"null": fitted(read={"weight": "count"})}
    events = 2 * (SHEET.fate != "lost").sum()
    exposure = 2 * (SHEET.ended - SHEET.found).sum() + events
    for asked, n in {"events": events, "individuals": 180, "exposure": exposure, 40: 40}.items():
        ranked = wb.compare(fits, sample_size=asked)
        assert ranked.sample_size == pytest.approx(n)
        assert ranked.table.aicc[0] == pytest.approx(fits["null"].aic + 4 / (n - 2))


def test_a_model_too_large_for_the_sample_gets_no_weight():
    fits = {"site": fitted(formula="site"), "null": fitted()}
    with pytest.warns(wb.DataWarning, match="infinite for 'site'"):
        assert wb.compare(fits, sample_size=4).table.weight.tolist() == [1, 0]
    with pytest.raises(wb.InputError, match="No model here"):
        wb.compare(fits, sample_size=2)


def test_saved_fits_and_sorted_sheets_compare(tmp_path):
    for family in ("weibull", "cox"):
        fits = {"mass": fitted(family=family, formula="s(mass)"), "sex": fitted(SHEET[::-1], family, formula="sex")}
        for name, fit in fits.items():
            fit.save(tmp_path / name)
        loaded = wb.compare({"mass": wb.load(tmp_path / "mass"), "sex": wb.load(tmp_path / "sex")})
        pd.testing.assert_frame_equal(loaded.table, wb.compare(fits).table)


def test_every_full_likelihood_compares():
    fits = {
        "plain": fitted(),
        "holding": fitted(family="weibull", form="holding"),
        "frailty": fitted(frailty="site"),
        "random": fitted(formula="mass + (1|site)"),
        "strata": fitted(strata="sex"),
        "smooth": fitted(family="smooth"),
    }
    table = wb.compare(fits).table
    np.testing.assert_allclose(table.aic, [fits[name].aic for name in table.model])


def test_a_constant_hazard_is_as_likely_on_any_clock():
    since_found = SHEET.assign(found=0.0, ended=SHEET.ended - SHEET.found)
    ranked = wb.compare({"age": fitted(), "stay": fitted(since_found)})
    np.testing.assert_allclose(ranked.table.weight, 0.5)
    assert "different clocks" in repr(ranked) and "seem to be one model" in repr(ranked)
    with pytest.raises(wb.InputError, match="different clocks"):
        wb.compare({"age": fitted(family="cox"), "stay": fitted(since_found, "cox")})


def test_a_transition_that_is_the_same_in_both_cancels():
    def gain(flooding):
        family = {("alive", "eaten"): "weibull", ("alive", "flooded"): flooding}
        formulas = {"null": None, "mass": {("alive", "eaten"): "mass"}}
        fits = {name: fitted(SHEET, family, {"fates": None}, formula=own) for name, own in formulas.items()}
        return np.ptp(wb.compare(fits).table.log_likelihood)

    assert [gain("cox"), gain("empirical")] == pytest.approx([gain("exponential")] * 2)


def test_rows_dropped_for_a_blank_are_named(tmp_path):
    blank = SHEET.assign(mass=SHEET.mass.mask(SHEET.index < 3))
    fitted(blank, formula="mass").save(tmp_path / "mass")
    mass = wb.load(tmp_path / "mass")
    with pytest.raises(wb.InputError, match="'mass' left out 3 rows where 'mass' is missing"):
        wb.compare({"null": fitted(blank), "mass": mass})
    assert len(wb.compare({"null": fitted(blank.dropna()), "mass": mass}).table) == 2


def test_rows_with_the_same_times_are_not_the_same_rows():
    twins = pd.concat([SHEET, SHEET[:1]], ignore_index=True)
    twins.loc[0, "mass"] = twins.loc[90, "sex"] = None
    with pytest.raises(wb.InputError, match="'mass' is missing.*'sex' is missing"):
        wb.compare({"mass": fitted(twins, formula="mass"), "sex": fitted(twins, formula="sex")})


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: fitted(SHEET[1:]), "90 spells, and 'b' to 89"),
        (lambda: fitted(SHEET.assign(ended=SHEET.ended + (SHEET.index == 5) * 0.01)), "differ in length"),
        (lambda: fitted(read={"fates": None}), "different fates"),
        (lambda: fitted(read={"weight": "count"}), "different weights"),
        (lambda: fitted(SHEET.assign(found=SHEET.found / 7, ended=SHEET.ended / 7)), "different units.* 7 times"),
        (lambda: fitted(read={"entry": None}), "watched from different"),
        (lambda: fitted(SHEET.assign(seen=SHEET.ended - 1e-3), read={"last_seen": "seen"}), "dated differently"),
        (lambda: fitted(family="cox", formula="mass"), "partial likelihood"),
        (lambda: fitted(family="empirical"), "no likelihood"),
        (lambda: fitted().draw(1), "drawn"),
        (lambda: SHEET, "must be a fit"),
    ],
)
def test_what_cannot_be_compared_is_refused_by_its_cause(other, cause):
    with pytest.raises(wb.InputError, match=cause):
        wb.compare({"a": fitted(), "b": other()})


@pytest.mark.parametrize("strata", [None, "site"])
def test_cox_models_need_the_same_strata(strata):
    fits = {column: fitted(family="cox", formula="mass", strata=column) for column in ("sex", strata)}
    with pytest.raises(wb.InputError, match="different strata"):
        wb.compare(fits)


def test_slips_are_named():
    for fits in ([fitted()], {}):
        with pytest.raises(wb.InputError, match="dictionary of fits"):
            wb.compare(fits)
    with pytest.raises(wb.InputError, match="Did you mean 'events'"):
        wb.compare({"a": fitted()}, sample_size="event")


def test_clusters_draw_a_warning():
    with pytest.warns(wb.DataWarning, match="but AICc does not"):
        wb.compare({"null": fitted(), "mass": fitted(formula="mass", cluster="site")})


@needs_shared
def test_the_mallards_exposure_is_days_survived_and_failures():
    nests = pd.read_csv(FIELD / "mallard.csv")
    with quietly():
        obs = wb.read_observations(nests, entry="FirstFound", last_seen="LastPresent", exit="LastChecked", event="Fate")
    ranked = wb.compare({"constant": wb.fit(obs, "exponential")}, sample_size="exposure")
    assert ranked.sample_size == (nests.LastPresent - nests.FirstFound + nests.Fate).sum()
