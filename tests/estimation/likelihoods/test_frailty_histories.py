"""A frailty for each individual, where events recur or watching has gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import SIGMAS, assert_mean, parameter

import workbench as wb

ROLES = {"id": "id", "entry": "start", "exit": "stop", "outcome": "what"}


def illnesses(gap, latest_entry, n=400):
    """Nobody is at risk for `gap` days after falling ill."""
    rng, rows = np.random.default_rng(1), []
    for child in range(n):
        frailty, start = rng.gamma(2, 0.5), rng.uniform(0, latest_entry)
        while start < 365:
            stop = start + rng.exponential(1 / (0.01 * frailty))
            rows.append((child, start, min(stop, 365), "ill" if stop < 365 else None))
            start = stop + gap
    return pd.DataFrame(rows, columns=ROLES.values())


def negative_binomial(sheet):
    counts, days = sheet.groupby("id").what.count(), (sheet.stop - sheet.start).groupby(sheet.id).sum()

    def loss(logs):
        rate, variance = np.exp(logs)
        return -stats.nbinom.logpmf(counts, 1 / variance, 1 / (1 + variance * rate * days)).sum()

    return np.exp(optimize.minimize(loss, [-5, 0], method="Nelder-Mead", tol=1e-9).x)


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")
@pytest.mark.parametrize("moves_back", [False, True])
@pytest.mark.parametrize("clock", ["reset", "forward", "spell"])
@pytest.mark.parametrize(("gap", "latest_entry"), [(0, 0), (14, 0), (14, 200)])
def test_recurrent_events_are_negative_binomial(gap, latest_entry, clock, moves_back):
    sheet = illnesses(gap, latest_entry)
    obs = wb.read_observations(sheet, **ROLES, clock=clock, fates={"ill": "alive"} if moves_back else None)
    fit = wb.fit(obs, "exponential", frailty="id")
    np.testing.assert_allclose(fit.summary.estimate, negative_binomial(sheet), rtol=1e-3)


def test_an_event_that_recurs_leaves_the_old_no_more_robust():
    obs = wb.read_observations(illnesses(0, 200), **ROLES, clock="forward", fates={"ill": "alive"})
    net = wb.Net.from_fit(wb.fit(obs, "exponential", frailty="id"), 4000, elapsed=300)
    assert_mean(wb.simulate(net, 1e-6, 1).tokens.frailty, 1)


def summers(n):
    """Watched in the first half of each of four years, from a late entry. One that dies unwatched is not found."""
    rng, rows = np.random.default_rng(2), []
    for animal in range(n):
        frailty = rng.gamma(1, 1)
        death = rng.exponential(1 / (0.3 * frailty))
        for year in range(1, 5):
            start, end = year, min(year + 0.5, death)
            while start < end:
                stop = start + rng.exponential(1 / (2 * frailty))
                rows.append((animal, start, min(stop, end), "ill" if stop < end else "dead" if end == death else None))
                start = stop
    sheet = pd.DataFrame(rows, columns=ROLES.values())
    return sheet, wb.fit(wb.read_observations(sheet, **ROLES, clock="forward"), "exponential", frailty="id")


def test_rates_are_recovered_through_gaps_in_watching():
    _, fit = summers(6000)
    for found, true in zip(fit.summary.itertuples(), {"dead": (0.3, 2, 1), "ill": (2, 0.3, 1)}[fit.summary.outcome[0]]):
        assert abs(found.estimate - true) < SIGMAS * found.se < 0.25 * true


def test_gaps_in_watching_against_quadrature():
    sheet, fit = summers(60)
    rates = {end: hazard.rate for (_, end), hazard in fit.hazards.items()}
    variance = parameter(fit, "frailty").estimate

    def log_mean(events, exposure):
        def density(z):
            return z**events * np.exp(-z * exposure) * stats.gamma.pdf(z, 1 / variance, scale=variance)

        return np.log(integrate.quad(density, 0, np.inf, epsabs=0)[0])

    total = 0.0
    for _, history in sheet.groupby("id"):
        events, exposure, last_seen = 0, 0.0, 0.0
        for spell in history.itertuples():  # each given all before it, and that the animal lived to its start
            exposure += rates["dead"] * (spell.start - last_seen)
            total -= log_mean(events, exposure)
            events, last_seen = events + (spell.what in rates), spell.stop
            exposure += sum(rates.values()) * (spell.stop - spell.start)
            total += log_mean(events, exposure) + np.log(rates.get(spell.what, 1))
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)


def carriers(n=800):
    """Infected at a rate of 1 and cleared at 2, both times a frailty, and watched for the first half of each year."""
    rng, rows = np.random.default_rng(3), []
    for animal in range(n):
        frailty, start, ill = rng.gamma(2, 0.5), 0.0, 0
        while start < 8:
            stop = start + rng.exponential(1 / (frailty * (1 + ill)))
            for year in range(8):
                if (entry := max(start, year)) < (exit := min(stop, year + 0.5)):
                    rows.append((animal, entry, exit, "IS"[ill] if exit == stop else None, "SI"[ill]))
            start, ill = stop, 1 - ill
    sheet = pd.DataFrame(rows, columns=[*ROLES.values(), "state"])
    return wb.read_observations(sheet, **ROLES, state="state", clock="forward", origin=0)


def test_moves_with_a_way_back_weed_nobody_out():
    fit = wb.fit(carriers(), "exponential", frailty="id")
    for found, true in zip(fit.summary.itertuples(), (1, 2, 0.5)):
        assert abs(found.estimate - true) < SIGMAS * found.se < 0.3 * true
    net = wb.Net.from_fit(fit, 4000, start={"S": 2 / 3, "I": 1 / 3}, elapsed=6.25)
    assert_mean(wb.simulate(net, 1e-6, 1).tokens.frailty, 1)


def test_a_start_in_a_later_state_is_questioned():
    rng = np.random.default_rng(4)
    ill, dead = np.cumsum(rng.exponential(1 / rng.gamma(2, 0.5, 300), (2, 300)), axis=0)
    well = pd.DataFrame({"id": range(300), "state": "well", "start": 0, "stop": ill, "what": "ill"})
    sheet = pd.concat([well, well.assign(state="ill", start=ill, stop=dead, what="dead")], ignore_index=True)
    fit = wb.fit(wb.read_observations(sheet, **ROLES, state="state", clock="forward"), "exponential", frailty="id")
    with pytest.warns(wb.DataWarning, match="start in 'ill' are given the frailty"):
        wb.Net.from_fit(fit, start="ill", elapsed=2)
    assert wb.Net.from_fit(fit, start="well", elapsed=2).check() == []
