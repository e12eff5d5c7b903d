"""One random study, written down in many ways, must give one fit and one set of curves.

Each way is a layout, with a random unit, origin, order of rows and kind of file. Times are whole days, so that ties
and stays of no length are common.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import workbench as wb
from workbench.common.errors import quietly

DAYS = np.array([3.5, 10.5, 22.5, 37.5])  # at which results are compared; no event is at one
STUDY_END, CYCLE = 45, 20
EVERY_DAY = np.arange(STUDY_END + 1.0)
WELL, ILL, DEAD, LOST = "zdravý", "nemocný", "úhyn", "přežil"
CLOSED_UNDER_A_FACTOR = ["exponential", "weibull", "gompertz", "piecewise", "spline", "cox"]
FAMILIES = [*CLOSED_UNDER_A_FACTOR, "lognormal", "loglogistic", "gamma", "empirical"]
# These spread each jump back to the entry or exit before it, so a split moves them between the times of events.
STEP_FAMILIES = ["cox", "empirical"]
TOLERANCE = {"curves": 1e-7, "fit": 2e-3}  # of a probability or a cumulative hazard; the second is the optimiser's


class Written(NamedTuple):
    """A sheet, the reader's arguments, and the columns that hold times."""

    sheet: pd.DataFrame
    options: dict
    times: list[str]


def animals(rng: np.random.Generator, late: bool, size: int = 150) -> pd.DataFrame:
    """Each may fall ill, and may die before or after. Those that died before entry are never seen."""
    mass = rng.normal(0, 1, size).round(2)
    ill, dead, illness = (
        np.ceil(scale * (rng.standard_exponential(size) / np.exp(0.3 * mass)) ** (1 / rng.uniform(0.8, 2)))
        for scale in (25, 45, 15)
    )
    ill = np.where(ill < dead, ill, np.inf)
    dead = np.where(ill < dead, ill + illness - 1, dead)
    entry = rng.integers(0, 8, size) * (rng.random(size) < 0.5) * late
    lost = np.minimum(entry + np.ceil(rng.exponential(80, size)), STUDY_END)
    table = pd.DataFrame(
        {
            "id": [f"a{number}" for number in range(size)],
            "mass": mass,
            "entry": entry.astype(float),
            "ill": np.where(ill < lost, ill, np.nan),
            "exit": np.minimum(dead, lost),
            "fate": np.where(dead <= lost, DEAD, LOST),
        }
    )
    return table[np.minimum(ill, dead) > entry].reset_index(drop=True)


def stays(study: pd.DataFrame) -> pd.DataFrame:
    fell_ill = study.ill.notna()
    well = study.assign(state=WELL, exit=study.ill.fillna(study.exit), fate=study.fate.mask(fell_ill, ILL))
    ill = study[fell_ill].assign(state=ILL, entry=study.ill)
    return pd.concat([well, ill]).sort_index(kind="stable").drop(columns="ill").reset_index(drop=True)


def split(
    table: pd.DataFrame, rng: np.random.Generator, until: str = "exit", at: np.ndarray = EVERY_DAY
) -> pd.DataFrame:
    """Each spell that is long enough as a censored one, and another that goes on from one of the days `at`."""
    cut = table.entry + rng.random(len(table)) * (table[until] - table.entry)
    cut = pd.Series(at[np.searchsorted(at, cut, side="right") - 1], table.index)
    long = cut > table.entry
    before = table[long].assign(fate=LOST, **dict.fromkeys({"exit", until}, cut))
    return pd.concat([before, table.assign(entry=cut)]).sort_index(kind="stable").reset_index(drop=True)


SPELLS = {"id": "id", "state": "state", "entry": "entry", "exit": "exit", "outcome": "fate", "censored": [LOST]}


def without(options: dict, *names: str) -> dict:
    return {name: value for name, value in options.items() if name not in names}


def exact_layouts(study: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, Written]]:
    table, ends = stays(study), ["entry", "exit"]
    yield "spells", Written(table, SPELLS, ends)
    yield "split spells", Written(split(table, rng), SPELLS, ends)

    survivor = (table.fate == LOST) & (table.exit == STUDY_END)
    blank = table.assign(exit=table.exit.mask(survivor), fate=table.fate.mask(survivor), last=STUDY_END)
    yield "blank exits", Written(blank, SPELLS | {"end": "last"}, [*ends, "last"])

    lengths = table.assign(length=table.exit - table.entry).drop(columns="exit")
    yield "durations", Written(lengths, without(SPELLS, "exit") | {"duration": "length"}, ["entry"])

    ways_out = pd.DataFrame({"state": [WELL, WELL, ILL], "to": [ILL, DEAD, DEAD]})
    possible = table.merge(ways_out).assign(status=lambda rows: (rows.fate == rows.to) * 1).drop(columns="fate")
    yield "mstate", Written(possible, without(SPELLS, "censored") | {"outcome": "to", "event": "status"}, ends)

    options = without(SPELLS, "state") | {"stages": {WELL: "start", ILL: "ill"}}
    yield "stages", Written(study.assign(start=0.0), options, [*ends, "start", "ill"])

    flags = study.assign(ill=study.ill.fillna(study.exit), fell=study.ill.notna() * 1, died=(study.fate == DEAD) * 1)
    events = [(ILL, ("ill", "fell")), (DEAD, ("exit", "died"))][:: rng.choice([1, -1])]
    options = {"id": "id", "state": "state", "entry": "entry", "events": dict(events), "final": [DEAD]}
    yield "events", Written(flags.drop(columns="fate").assign(state=WELL), options, [*ends, "ill"])

    arrivals = split(table, rng).rename(columns={"entry": "time"})
    last = study.assign(time=study.exit, state=study.fate)
    log = pd.concat([arrivals, last])[["id", "time", "state", "mass"]]
    options = {"id": "id", "time": "time", "state": "state", "visits": False, "censored": [LOST], "final": [DEAD]}
    yield "sightings", Written(log, options, ["time"])


def visit_layouts(study: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, Written]]:
    """Cohorts, each with one value of the covariate, that are all looked at on the same days."""
    visits = np.unique([0, STUDY_END, *rng.integers(1, STUDY_END, 8)]).astype(float)
    found = np.searchsorted(visits, study.exit.where(study.fate == DEAD, np.inf))
    died = found < len(visits)
    table = pd.DataFrame({"id": study.id, "mass": study.mass.clip(-1, 1).round(), "entry": 0.0})
    table["seen"] = visits[found - 1]
    table["exit"] = visits[np.minimum(found, len(visits) - 1)]
    table["fate"] = np.where(died, "dead", LOST)
    options, times = without(SPELLS, "state") | {"last_seen": "seen"}, ["entry", "seen", "exit"]
    yield "intervals", Written(table, options, times)
    yield "split intervals", Written(split(table, rng, until="seen", at=visits), options, times)

    counts = table.groupby(["mass", *times, "fate"]).size().rename("n").reset_index()
    yield "counts", Written(counts, without(options, "id") | {"weight": "n"}, times)

    census = table.merge(pd.DataFrame({"time": visits}), how="cross")
    census["state"] = np.where((census.fate == "dead") & (census.time >= census.exit), "dead", "alive")
    options = {"id": "id", "time": "time", "state": "state", "visits": True, "final": ["dead"]}
    yield "census", Written(census[["id", "time", "state", "mass"]], options, ["time"])

    alive = (census.state == "alive").groupby([census.mass, census.time]).sum().rename("alive").reset_index()
    alive["tank"] = "tank " + alive.mass.astype(str)
    options = {"id": "tank", "time": "time", "survivors": "alive"}
    yield "survivors", Written(alive, options, ["time"])
    yield "survivors, with a column that changes", Written(alive.assign(sheet=alive.time // 15), options, ["time"])


def cycle_layouts(study: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, Written]]:
    """The exact layouts on a running time line, and spells that give only positions in the cycle."""
    yield from exact_layouts(study, rng)
    pieces = stays(study).merge(pd.DataFrame({"year": range(STUDY_END // CYCLE + 1)}), how="cross")
    start = pieces.year * CYCLE
    pieces = pieces.assign(entry=(pieces.entry - start).clip(lower=0), exit=pieces.exit - start)
    pieces = pieces[(pieces.exit > 0) & ((pieces.entry < CYCLE) | (pieces.exit == CYCLE))]
    pieces = pieces.assign(fate=pieces.fate.where(pieces.exit <= CYCLE, LOST), exit=pieces.exit.clip(upper=CYCLE))
    yield "animal-years", Written(pieces, SPELLS, [])
    yield "animal-years, with the year in the id", Written(pieces, SPELLS | {"id": ["id", "year"]}, [])


def retimed(written: Written, rng: np.random.Generator) -> tuple[Written, float, str]:
    """In another unit and from another origin; with how many of the new unit make a day, and a description."""
    sheet, options = written.sheet.copy(), dict(written.options)
    if not written.times:
        return written, 1.0, "as it is"
    cyclic = "period" in options
    dated = not cyclic and rng.random() < 0.4
    unit, per_day = [("days", 1.0), ("hours", 24.0), ("weeks", 1 / 7), ("years", 1 / 365.25)][rng.integers(4)]
    origin = rng.choice(["constant"] if cyclic else ["constant", "column"])
    # No shift makes numbers that look like a spreadsheet's dates, which the reader is meant to question.
    shift = pd.Series(float(rng.choice([0, 17, 6000, 2_450_000 * (not dated)])), sheet.index)
    if origin == "column":
        owner = sheet[options["id"]] if "id" in options else sheet.index
        shift += rng.integers(0, 400, len(sheet))[pd.factorize(owner)[0]]

    def time(days: pd.Series) -> pd.Series:
        return pd.Timestamp("2001-02-13") + pd.to_timedelta(days, "D") if dated else days * per_day

    for name in written.times:
        sheet[name] = time(sheet[name] + shift)
    if origin == "column":
        sheet["born"] = time(shift)
    options["origin"] = "born" if origin == "column" else time(shift).iloc[0]
    options["unit"] = unit
    if "duration" in options:
        sheet["length"] *= per_day
    if cyclic:
        options["period"] *= per_day
    description = f"{'dates' if dated else 'numbers'} in {unit}, from a {origin} near {shift.iloc[0]:g}"
    return written._replace(sheet=sheet, options=options), per_day, description


FILES: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "utf-8": lambda sheet, path: sheet.to_csv(path, index=False),
    "utf-16, tabs": lambda sheet, path: sheet.to_csv(path, index=False, sep="\t", encoding="utf-16", na_rep="NA"),
    "cp1250, decimal commas": lambda sheet, path: sheet.to_csv(
        path, index=False, sep=";", decimal=",", encoding="cp1250", lineterminator="\r\n"
    ),
    "xlsx": lambda sheet, path: sheet.to_excel(path, index=False, engine="openpyxl", startrow=2),
}


def read(written: Written, medium: str, folder: Path) -> wb.Observations:
    if medium not in FILES:
        return wb.read_observations(written.sheet, **written.options)
    path = folder / ("sheet.xlsx" if medium == "xlsx" else "sheet.csv")
    FILES[medium](written.sheet, path)
    # With no label of the user's own to go by, a code page has to be named.
    named = medium.startswith("cp1250") and "censored" not in written.options
    return wb.read_observations(path, **written.options, **({"encoding": "cp1250"} if named else {}))


@quietly()  # of curves that lag, and of the forward clock's kernel
def results(obs: wb.Observations, family: str, per_day: float, zero: float) -> dict[str, pd.Series]:
    """The curves, and the fitted cumulative hazards where the covariate is one above its `zero`."""
    times = DAYS * per_day
    curves = {}
    for estimator in (wb.kaplan_meier, wb.aalen_johansen, wb.nelson_aalen, wb.occupancy):
        table = estimator(obs).at(times)
        keys = [name for name in ("state", "outcome") if name in table]
        curves[estimator.__name__] = table.groupby(keys).estimate.apply(np.array).explode().astype(float)
    covariates = ["mass"] if family in CLOSED_UNDER_A_FACTOR else None
    knots = {"knots": [per_day * 6.25, per_day * 14.25]} if family == "piecewise" else {}
    fit = wb.fit(obs, family, covariates, **knots)
    predicted = {
        f"{state} -> {outcome} at {day}": -np.expm1(-hazard.cumulative_hazard(time))
        for state in sorted({state for state, _ in fit.hazards})
        for outcome, hazard in sorted(fit.kernel(state, covariates and {"mass": zero + 1}).hazards.items())
        for day, time in zip(DAYS, times)
    }
    flat = pd.concat([values.set_axis([f"{name} {key}" for key in values.index]) for name, values in curves.items()])
    return {"curves": flat, "fit": pd.Series(predicted, dtype=float)}


class Comparison(NamedTuple):
    """Of one way of writing a study with the first: the largest gaps, and any warning or refusal."""

    way: str
    curves: float
    fit: float
    complaints: list[str]

    @property
    def agrees(self) -> bool:
        return self.curves <= TOLERANCE["curves"] and self.fit <= TOLERANCE["fit"] and not self.complaints


def largest_gap(found: pd.Series, expected: pd.Series) -> float:
    if not found.index.equals(expected.index):
        return np.inf
    return float(np.abs(found.to_numpy() - expected.to_numpy()).max())


def rewritten(written: Written, rng: np.random.Generator) -> tuple[Written, float, float, str]:
    """As `retimed`, in another order of rows, and with another zero of the covariate, which is returned too."""
    written, per_day, timing = retimed(written, rng)
    zero = float(rng.choice([0, -3, 50]))
    sheet = written.sheet.assign(mass=written.sheet.mass + zero).sample(frac=1, random_state=rng)
    return written._replace(sheet=sheet.reset_index(drop=True)), per_day, zero, f"{timing}; covariate from {zero:g}"


def comparisons(seed: int, design: str, family: str, folder: Path) -> Iterator[Comparison]:
    """One for each layout of a random study; none if the family has no maximum on the study as first written."""
    rng = np.random.default_rng([seed, list(DESIGNS).index(design), FAMILIES.index(family)])
    layouts, scale = DESIGNS[design]
    study = animals(rng, late=design != "visits" and rng.random() < 0.7)
    sheets = {name: written._replace(options=written.options | scale) for name, written in layouts(study, rng)}
    if design == "spell":
        del sheets["split spells"]  # on this clock, two spells are two bouts
    try:
        expected = results(read(next(iter(sheets.values())), "frame", folder), family, per_day=1.0, zero=0.0)
    except wb.InputError:
        return

    for layout, written in sheets.items():
        written, per_day, zero, description = rewritten(written, rng)
        medium = str(rng.choice(["frame", *FILES]))
        way = f"seed {seed}, {design}, {family}: {layout}; {description}; {medium}"
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                obs = read(written, medium, folder)
            found = results(obs, family, per_day, zero)
        except wb.InputError as error:
            yield Comparison(way, np.inf, np.inf, [str(error)])
            continue
        curves, fit = (largest_gap(found[kind], expected[kind]) for kind in ("curves", "fit"))
        if layout == "split spells" and family in STEP_FAMILIES:
            fit = 0.0
        yield Comparison(way, curves, fit, [str(warning.message) for warning in caught])


DESIGNS = {
    "reset": (exact_layouts, {}),
    "forward": (exact_layouts, {"clock": "forward"}),
    "spell": (exact_layouts, {"clock": "spell"}),
    "cycle": (cycle_layouts, {"period": CYCLE}),
    "visits": (visit_layouts, {}),
}


def main(names=(), seeds=range(2)):
    print("| design | studies | sheets | largest gap: curves | fits | disagreements |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for design in names or DESIGNS:
            families = [name for name in FAMILIES if design != "visits" or name not in STEP_FAMILIES]
            tried = [list(comparisons(seed, design, family, Path(folder))) for seed in seeds for family in families]
            studies = [study for study in tried if study]
            sheets = pd.DataFrame([sheet for study in studies for sheet in study])
            faults = [sheet for study in studies for sheet in study if not sheet.agrees]
            gaps = f"{sheets.curves.max():.0e} | {sheets.fit.max():.0e}"
            print(f"| {design} | {len(studies)} of {len(tried)} | {len(sheets)} | {gaps} | {len(faults)} |", flush=True)
            for fault in faults:
                print(fault)
