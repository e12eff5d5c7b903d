"""Random nets with all of a fit's terms. Each run is followed again in plain Python, to find its hazards."""

from collections import defaultdict

import numpy as np
import pytest
from support import SIGMAS, quietly
from terms_by_hand import TIDE, YEAR, give_terms

import workbench as wb
from studies.random_nets import ENDS, FIXED_TIMES, HAZARDS, net_with_speeds
from workbench.model.terms.series import Series
from workbench.model.terms.strata import Baselines
from workbench.simulation.results.exposure import exposure
from workbench.simulation.results.run import risks_of

UNTIL = 4
MOST_EVENTS = 40
DATES, RAIN = np.array([0.0, 1, 2.5, -1, 0.5, 3, 0]), np.array([0.5, 2, 1, 1.5, 0, 2, 1])
FOR_ALL = Series((), ((),), np.array([0, 3]), DATES[:3], {"rain": RAIN[:3]})
BY_KIND = Series(("x",), ((0.0,), (1.0,), (2.0,)), np.array([0, 3, 6, 7]), DATES, {"rain": RAIN})


def random_terms(spec, rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    has_token = spec.verb != "reaction"
    terms = {}
    if rng.random() < 0.4:
        terms["seasons"] = pick((YEAR,), (YEAR, TIDE))
    if rng.random() < 0.25:
        terms["speed_seasons"] = pick((YEAR,), (TIDE,))
    if rng.random() < 0.3:
        terms["never"] = pick("0.3", "0.25 * self.x") if has_token else "0.2"
    if rng.random() < 0.3 and has_token:
        others = next([*HAZARDS, *alike] for alike in (HAZARDS, FIXED_TIMES, ENDS) if spec.hazard in alike)
        terms["strata"] = Baselines("x", (0.0, 1.0, 2.0), (spec.hazard, pick(*others), pick(*others)))
    if rng.random() < 0.4:
        terms["environment"] = pick(FOR_ALL, BY_KIND) if has_token else FOR_ALL
        option = pick("speed", "speed", "factor", "when")
        terms[option] = f"({spec.options.get(option) or 1}) * environment(rain)"
    if terms.keys() & {"seasons", "speed_seasons", "environment"}:
        terms["date"] = pick("0", "1.5", "self.born", "0.5 * self.x") if has_token else "-0.5"

    # These are beyond the oracle.
    if spec.verb == "contact" and "speed" not in terms and rng.random() < 0.5:
        terms["speed"] = pick("0.5 * (self.x + other.x)", "0.5 * (1 + b % 3)")
    if spec.options.get("clock") and rng.random() < 0.3:
        terms["clock"] = "self.born + 1.5" if has_token else "1"
    return terms


def net_with_terms(seed):
    """The net, and the terms of each of its rules."""
    net, specs, _ = net_with_speeds(seed)
    rng = np.random.default_rng([seed, 3])
    terms = {spec.name: random_terms(spec, rng) for spec in specs}
    for name, fields in terms.items():
        give_terms(net, name, **fields)
    return net, terms


def short_run(net, seed, sampler):
    with quietly():  # a random transition may never fire
        return wb.simulate(net, UNTIL, seed, sampler, max_events=MOST_EVENTS)


def firings_and_hazards(run):
    """By rule: the firings that had a rate, and the rate integrated. It fails if any firing broke a rule."""
    risks = risks_of(run)
    assert not risks.impossible
    for name, pieces in risks.pieces.items():
        found = exposure(pieces, risks.shared[name])
        by_rate = found.fired & (found.jump == 0)
        assert np.isfinite(found.integral).all(), f"{name} outlived a certain time"
        assert (found.log_rate[by_rate] > -np.inf).all(), f"{name} fired with no hazard"
        if not any(piece.clock.hazard in ENDS for piece in pieces):  # their integrals are cut off just before the end
            yield name, np.array([by_rate.sum(), (found.integral - found.passed).sum()])


@pytest.mark.parametrize(("sampler", "nets"), [("auto", 60), ("next_reaction", 25)])
def test_under_each_term_the_firings_add_up_to_the_hazard(sampler, nets):
    totals = defaultdict(float)
    for seed in range(nets):
        net, terms = net_with_terms(seed)
        for name, found in firings_and_hazards(short_run(net, seed, sampler)):
            for term in terms[name]:
                totals[term] += found

    assert totals.keys() >= {"seasons", "speed_seasons", "never", "strata", "environment", "speed"}
    for term, (firings, hazard) in totals.items():
        assert abs(firings - hazard) < SIGMAS * hazard**0.5, term
