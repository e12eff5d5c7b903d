"""How runs stop, what they hand back, and what is said of a model that cannot run."""

import math
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SAMPLERS, assert_mean, assert_share, epidemic

import workbench as wb

every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)


@every_sampler
@pytest.mark.parametrize("recovery", [wb.Exponential(0.2), wb.Gamma(4, 1.25)])
def test_a_run_says_why_it_stopped(sampler, recovery):
    def run(**options):
        return wb.simulate(epidemic(40, recovery), seed=1, sampler=sampler, **options)

    assert (run().stopped, run().counts([1e9]).I.item()) == ("absorbed", 0)
    assert (run(until=2).stopped, run(until=2).end) == ("time", 2)
    assert (run(max_events=7).stopped, len(run(max_events=7).events)) == ("events", 7)
    stopped = run(stop="R >= 3")
    assert (stopped.stopped, stopped.counts([stopped.end]).R.item()) == ("condition", 3)
    with pytest.raises(wb.InputError, match="known from time 0 to 2"):
        run(until=2).counts([3])


def test_the_path_follows_from_the_net():
    net = epidemic(10, wb.Exponential(1))
    assert wb.simulate(net, seed=1).sampler == "counts"
    net.change("recover", hazard=wb.Weibull(2, 1))
    assert wb.simulate(net, seed=1).sampler == "queue"
    net.change("infect", factor=None)
    assert wb.simulate(net, seed=1).sampler == "independent"


@every_sampler
@pytest.mark.parametrize("hazard", [wb.Exponential(1), wb.Weibull(2, 1)])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor": "2.5 - b"}, "in 'go': its factor is -0.5"),
        ({"factor": "1 + sqrt(2 - b)"}, "in 'go': its factor is nan"),
        ({"gives": {"a": 2}}, "in 'go': the tokens outgrew the limit of 50"),
        ({"gives": {"b": "2 - b / 2"}}, "in 'go': it would give"),
        ({"sets": {"x": "gamma(2 - b, 1)"}}, "in 'go': it would set a property to NaN"),
        ({"target": {"b": "2 - b", None: 0}}, "in 'go': the weights"),
    ],
)
def test_a_fault_keeps_the_run(sampler, hazard, options, message):
    net = wb.Net()
    net.place("a", 5)
    net.place("b")
    net.transition("go", "a", "b", hazard)
    net.change("go", **options)
    with pytest.raises(wb.InputError, match=r"At time \d.*" + message) as caught:
        wb.simulate(net, seed=1, sampler=sampler, max_tokens=50)
    run = caught.value.run
    assert run.stopped == "fault" and len(run.events) and run.events.time.max() <= run.end


@every_sampler
def test_a_cycle_in_no_time(sampler):
    net = wb.Net()
    net.place("a", 1)
    net.transition("spin", "a", "a", wb.Fixed(0), when="time >= 2")
    with pytest.raises(wb.InputError, match="At time 2, in 'spin'.*without time passing"):
        wb.simulate(net, sampler=sampler)


@every_sampler
def test_an_endless_run_meets_the_default_limit(sampler, monkeypatch):
    for limit in ("MOST_LOGGED", "MOST_PLAIN"):
        monkeypatch.setattr(f"workbench.simulation.limits.{limit}", 500)
    net = wb.Net()
    net.place("a", 3)
    net.transition("spin", "a", "a", wb.Weibull(2, 1))
    with pytest.raises(wb.InputError, match="in 'spin'.*limit of 500 events") as caught:
        wb.simulate(net, sampler=sampler)
    assert caught.value.run.events.token.nunique() == 3


def test_a_factor_matters_only_while_a_clock_is_enabled():
    net = wb.Net()
    net.place("a", 3)
    net.transition("go", "a", None, wb.Weibull(2, 1), factor="1 / a")
    assert len(wb.simulate(net).events) == 3


def test_a_growing_population_has_the_mean_of_theory():
    net = wb.Net()
    net.place("cell", pd.DataFrame({"line": range(200)}))
    crowd = "count(cell, other.line == self.line) > 0"
    net.transition("divide", "cell", "cell", wb.Weibull(1, 1), gives={"cell": 2}, when=crowd)
    net.transition("die", "cell", None, wb.Exponential(1))
    sizes = wb.simulate(net, 4, seed=1).tokens.line.value_counts().reindex(range(200), fill_value=0)
    assert_mean(sizes, math.exp(4))


@pytest.mark.parametrize("many", [False, True])
def test_an_interrupt_ends_a_run_that_would_not_end(many, interrupt_soon):
    net = wb.Net()
    net.place("a", 1000)
    net.transition("spin", "a", "a", wb.Weibull(2, 1), factor="a / 1000")
    wb.simulate(net, 1)
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        wb.ensemble(net, 4, [1e9], max_events=10**15) if many else wb.simulate(net, max_events=10**15)
        time.sleep(1)


@every_sampler
def test_risk_spells_and_likelihood(sampler):
    net = wb.Net({"c": 2})
    net.place("a", 30)
    net.place("b")
    net.transition("go", "a", "b", wb.Weibull(2, 3), factor="c * (1 + b / 10)", when="time < 1 or time >= 2")
    run = wb.simulate(net, 3, 1, sampler)
    spells, times = run.risk_spells(), run.events.time.to_numpy()
    early = int((times < 1).sum())
    assert len(spells) == 60 - early and spells.event.sum() == len(times)
    assert ((spells.stop == 1) & ~spells.event).sum() == 30 - early

    def by_hand(c):
        edges, ages = np.sort([0, 1, 2, 3, *times]), times % 2
        gone = np.searchsorted(times, edges[:-1], side="right")
        rises = np.where(edges[:-1] == 1, 0, np.diff((np.where(edges > 1, edges - 2, edges) / 3) ** 2))
        return (
            np.log(c * (1 + np.arange(len(times)) / 10) * 2 * ages / 9).sum()
            - (c * (1 + gone / 10) * (30 - gone)) @ rises
        )

    other = net.copy()
    other.parameters["c"] = 5
    assert (run.log_likelihood(), run.log_likelihood(other)) == pytest.approx((by_hand(2), by_hand(5)))
    other.change("go", when="time > 2.9")
    assert run.log_likelihood(other) == -math.inf


def test_the_likelihood_counts_random_outcomes():
    net = wb.Net()
    net.place("a", 20)
    net.place("b")
    net.transition("go", "a", {"b": 1, None: 3}, wb.Gamma(2, 1))
    run = wb.simulate(net, seed=1)
    expected = (
        stats.gamma.logpdf(run.events.time, 2).sum() + np.log(np.where(run.events.target == "b", 0.25, 0.75)).sum()
    )
    assert run.log_likelihood() == pytest.approx(expected)
    assert run.observations().transitions == [("a", "b"), ("a", "go")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "SS"}, "no place 'SS'. Did you mean 'S'"),
        ({"factor": "bet * I"}, "Did you mean 'beta'"),
        ({"factor": "self.mas"}, "no property 'mas'"),
        ({"factor": "__import__('os').system('x')"}, "no function '__import__'"),
        ({"factor": "I = 3"}, "Compare with =="),
        ({"factor": "uniform(0, 1)"}, "random draw"),
        ({"factor": "exp(self.age)"}, "compared with a threshold"),
        ({"factor": "(" * 500 + "1" + ")" * 500}, "nests"),
        ({"when": "self.sex == 'femal'", "sets": {"sex": "'female'"}}, "Did you mean 'female'"),
        ({"facter": 2}, "Did you mean 'factor'"),
        ({"hazard": 0.3}, "must be a hazard"),
        ({"clock": "0", "memory": "resume"}, "cannot resume"),
    ],
)
def test_bad_nets(options, message):
    net = epidemic(10)
    with pytest.raises(wb.InputError, match=message):
        net.change("infect", **options)
        net.check()


def test_doubtful_nets():
    net = epidemic(10)
    assert net.check() == []
    net.place("island")
    net.place("marked", pd.DataFrame({"mass": [1.0]}))
    net.transition("swim", "island", "S", wb.Exponential(1))
    net.transition("cure", "I", "S", wb.Fixed(3), when="self.mass > 2")
    net.transition("kill", "I", None, wb.Fixed(3))
    found = " ".join(net.check())
    for doubt in ("'swim' can never fire", "'cure' and 'kill' can collide", "'cure' reads property 'mass'"):
        assert doubt in found


@pytest.mark.parametrize(
    "text",
    [
        "1 + 2 * 3 ** 2 ** 0.5",
        "-2 ** 2 - (3 - 1) - -1",
        "7 % -3 / 2 * 4",
        "1 < 2 <= 2 and not 0 or 0",
        "2 if 0 else 3 if 1 else 4",
        "2 ** -1 + max(1, 5, 2)",
    ],
)
@pytest.mark.parametrize("sampler", ["auto", "direct"])
def test_arithmetic_is_pythons(text, sampler):
    net = wb.Net()
    net.place("one", 1)
    counted = text.replace("2", "(one + one)")  # so that it is not worked out before the run
    net.transition("go", "one", "one", wb.Fixed(1), sets={"x": counted})
    assert wb.simulate(net, 1, sampler=sampler).tokens.x.item() == pytest.approx(float(eval(text)))


class TestProcess:
    @every_sampler
    def test_a_changed_hazard_keeps_its_enabling_time(self, sampler):
        p = wb.Process({"alive": True, "phase": 0})
        p.cause(
            "turn",
            lambda s: wb.Fixed([3, 2, 3][s["phase"]]) if s["phase"] < 3 else None,
            lambda s: s.update(phase=s["phase"] + 1),
        )
        p.cause(
            "die",
            lambda s: wb.Weibull(2, 10).proportional([1, 4, 0, 2][s["phase"]]) if s["alive"] else None,
            lambda s: s.update(alive=False),
        )
        assert_share(wb.ensemble(p, 500, [10], 1, sampler=sampler, workers=1).counts.alive, 0.234570)

    def test_causes_and_substates_made_during_a_run(self):
        p = wb.Process({"seen": []})

        def visit(s, number):
            s["seen"].append(s.time)
            s[number] = s.random.random()
            p.cause(
                number + 1,
                lambda s: wb.Fixed(1) if len(s["seen"]) == number + 1 else None,
                lambda s: visit(s, number + 1),
            )
            s.drop(number)

        p.cause(0, lambda s: wb.Fixed(1) if s.after(0.5) else None, lambda s: visit(s, 0))
        for _ in range(2):
            run = wb.simulate(p, seed=1, stop=lambda s: 3 in s)
            assert (run.substates["seen"], run.stopped) == ([1.5, 2.5, 3.5, 4.5], "condition")

    def test_likelihood_and_observations(self):
        def ticking(hazard):
            p = wb.Process({"n": 0})
            p.cause("tick", lambda s: hazard, lambda s: s.update(n=s["n"] + 1))
            return p

        run = wb.simulate(ticking(wb.Exponential(2)), 10, seed=1)
        n = run.counts([10]).n.item()
        assert run.log_likelihood(ticking(wb.Exponential(3))) == pytest.approx(n * math.log(3) - 30)
        assert wb.fit(run.observations(), "exponential").hazards["tick", "fired"].rate == pytest.approx(n / 10)

    @pytest.mark.parametrize(
        ("enabling", "message"),
        [(lambda s: 2.0, "hazard or None"), (lambda s: s.update(a=1), "cannot change"), (lambda s: s.time, "s.after")],
    )
    def test_bad_enabling_functions(self, enabling, message):
        p = wb.Process()
        p.cause("go", enabling, print)
        with pytest.raises(wb.InputError, match=message):
            wb.simulate(p)
