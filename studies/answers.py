"""How often the 95% intervals of `fit.predict` cover the truth, which is known in closed form or by quadrature."""

import warnings

import numpy as np
import pandas as pd
from scipy import integrate, linalg, special

import workbench as wb
from studies.formulas import ages_under, watched, weibull_ages

SIZE = 300
AGE = 8.0
SCORES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def weibull_survival(log_risk, age=AGE):
    return np.exp(-((age / 10) ** 1.5) * np.exp(log_risk))


def covers(prediction, truth, row=0):
    answer = prediction.table.iloc[row]
    return bool(answer.lower <= truth and not answer.upper < truth)  # a band may never reach an upper limit


def plain(ages, longest=20, **columns):
    table = pd.DataFrame({"exit": np.minimum(ages, longest), "died": ages < longest, **columns})
    return wb.read_observations(table, exit="exit", event="died")


def with_a_covariate(rng, family):
    """An average is over the individuals who were found."""
    cover = rng.normal(size=SIZE)
    obs, table = watched(rng, weibull_ages(rng, 0.7 * cover), 25, cover=cover)
    fit = wb.fit(obs, family, formula="cover")
    at = {"cover": 0.5}
    area = integrate.quad(lambda age: weibull_survival(0.35, age), 0, 12)[0]
    return {
        "survival": covers(fit.predict("survival", [AGE], at=at), weibull_survival(0.35)),
        "median": covers(fit.predict("median", at=at), 10 * (np.log(2) / np.exp(0.35)) ** (1 / 1.5)),
        "restricted mean": covers(fit.predict("mean", [12], at=at), area),
        "averaged survival": covers(fit.predict("survival", [AGE]), weibull_survival(0.7 * table.cover).mean()),
    }


def two_causes(rng, family):
    eaten, lost = weibull_ages(rng, np.zeros(SIZE)), rng.exponential(20, SIZE)
    ages = np.minimum(eaten, lost)
    table = pd.DataFrame({"exit": np.minimum(ages, 15), "fate": np.select([ages > 15, eaten < lost], [0, 1], 2)})
    fit = wb.fit(wb.read_observations(table, exit="exit", outcome="fate", censored=[0]), family)

    def lost_by_then(factor):
        return integrate.quad(lambda age: weibull_survival(np.log(factor), age) * np.exp(-age / 20) / 20, 0, AGE)[0]

    halved = fit.predict("incidence", [AGE], factors={("alive", "1"): 0.5})
    return {
        "incidence": covers(fit.predict("incidence", [AGE]), lost_by_then(1), row=1),
        "incidence, with the other cause halved": covers(halved, lost_by_then(0.5), row=1),
    }


def accelerated(rng):
    """Seen every other day."""
    warmth = rng.uniform(15, 30, SIZE)
    ages = rng.lognormal(3.5, 0.4, SIZE) / np.exp(0.06 * warmth)
    table = pd.DataFrame({"seen": 2 * np.floor(ages / 2), "exit": 2 * np.ceil(ages / 2), "warmth": warmth})
    fit = wb.fit(wb.read_observations(table, last_seen="seen", exit="exit"), "lognormal", accelerated="warmth")
    return {"median": covers(fit.predict("median", at={"warmth": 27}), np.exp(3.5 - 0.06 * 27))}


def sites(rng):
    site, effects = np.arange(600) % 40, rng.normal(0, 0.6, 40)
    fit = wb.fit(plain(weibull_ages(rng, effects[site]), site=site), "weibull", formula="(1|site)")
    by_site = fit.predict("survival", [AGE], at={"site": [0, None]})
    return {
        "averaged survival": covers(fit.predict("survival", [AGE]), weibull_survival(effects).mean()),
        "survival at one site": covers(by_site, weibull_survival(effects[0])),
        "survival at new sites": covers(by_site, np.average(weibull_survival(0.6 * SCORES), weights=WEIGHTS), row=1),
    }


def broods(rng, family, option):
    brood = np.arange(SIZE) // 4
    ages = weibull_ages(rng, np.log(rng.gamma(2, 0.5, SIZE // 4))[brood])
    fit = wb.fit(plain(ages, brood=brood), family, **{option: "brood"})
    return {"averaged survival": covers(fit.predict("survival", [AGE]), (1 + 0.5 * (AGE / 10) ** 1.5) ** -2)}


def season(rng):
    def hazard(dates):
        return 0.04 * np.exp(0.8 * np.cos(2 * np.pi * dates / 100))

    def survival(born):
        return np.exp(-integrate.trapezoid(hazard(born[:, None] + np.linspace(0, 20, 401)), dx=0.05)).mean()

    born, grid = rng.integers(0, 40, SIZE) * 5.0, np.linspace(0, 50, 501)
    obs, table = watched(rng, ages_under(rng, hazard(born[:, None] + grid[1:] - 0.05), grid), 40, born=born)
    fit = wb.fit(obs, "exponential", formula="season(100)")
    date = rng.uniform(0, 100, 1)
    return {
        "survival from a date": covers(fit.predict("survival", [20], at={"origin": date}), survival(date)),
        "averaged survival": covers(fit.predict("survival", [20]), survival(table.born.to_numpy())),
    }


def two_stages(rng):
    moult = weibull_ages(rng, np.zeros(SIZE))
    death = moult + rng.gamma(3, 2, SIZE)
    young = pd.DataFrame({"state": "young", "entry": 0.0, "exit": moult, "fate": "adult"})
    adult = pd.DataFrame({"state": "adult", "entry": moult, "exit": death, "fate": "dead"})
    table = pd.concat([young, adult]).rename_axis("id").reset_index()
    obs = wb.read_observations(table, id="id", state="state", entry="entry", exit="exit", outcome="fate")
    fit = wb.fit(obs, {("young", "adult"): "weibull", ("adult", "dead"): "gamma"})

    def adult_since(age):
        return 0.15 * (age / 10) ** 0.5 * weibull_survival(0, age) * special.gammaincc(3, (12 - age) / 2)

    shares = fit.predict("occupancy", [12])
    row = shares.table.state.tolist().index("adult")
    return {"occupancy": covers(shares, integrate.quad(adult_since, 0, 12)[0], row)}


def panel(rng):
    generator = np.array([[-0.2, 0.2], [0.1, -0.1]])
    ill = [np.zeros(100, int)]
    for _ in range(5):
        ill.append((rng.random(100) < linalg.expm(2 * generator)[ill[-1], 1]).astype(int))
    states = np.array(["well", "ill"])[np.ravel(ill)]
    table = pd.DataFrame({"id": np.tile(np.arange(100), 6), "time": np.repeat(2 * np.arange(6), 100), "state": states})
    fit = wb.fit(wb.read_observations(table, id="id", time="time", state="state", visits=True), "exponential")
    shares = fit.predict("occupancy", [5])
    return {"occupancy": covers(shares, linalg.expm(5 * generator)[0, 1], shares.table.state.tolist().index("ill"))}


def models_averaged(rng):
    """The effect is so faint that no one model stands out."""
    cover, noise = rng.normal(size=(2, SIZE))
    obs = plain(weibull_ages(rng, 0.1 * cover), cover=cover, noise=noise)
    formulas = ["1", "cover", "noise", "cover + noise"]
    models = wb.compare({formula: wb.fit(obs, "weibull", formula=formula) for formula in formulas})
    return {"survival": covers(models.predict("survival", [AGE], at={"cover": 0.5}), weibull_survival(0.05))}


STUDIES = {
    "Weibull with a covariate": lambda rng: with_a_covariate(rng, "weibull"),
    "Cox with a covariate": lambda rng: with_a_covariate(rng, "cox"),
    "two Weibull causes": lambda rng: two_causes(rng, "weibull"),
    "two empirical causes": lambda rng: two_causes(rng, "empirical"),
    "an accelerated effect, between visits": accelerated,
    "40 sites as a random effect": sites,
    "broods as a frailty": lambda rng: broods(rng, "weibull", "frailty"),
    "broods as clusters, empirical": lambda rng: broods(rng, "empirical", "cluster"),
    "a season": season,
    "two stages on the reset clock": two_stages,
    "a panel": panel,
    "four models, averaged by weight": models_averaged,
}


def coverage(name, count):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.DataWarning)
        return pd.DataFrame([STUDIES[name](np.random.default_rng(seed)) for seed in range(count)]).mean()


def main(names=()):
    print("| fit | answer | coverage, % |\n|---|---|---|")
    for name in names or STUDIES:
        for answer, covered in coverage(name, 1000).items():
            print(f"| {name} | {answer} | {100 * covered:.1f} |", flush=True)
