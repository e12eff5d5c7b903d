"""When a run stops, and what is said when it has to. The compiled engine reads these constants too."""

import threading
from concurrent.futures import CancelledError
from typing import NamedTuple

from workbench.common.errors import InputError

# Why a run stopped.
TIME = "time"
CONDITION = "condition"
EVENTS = "events"
ABSORBED = "absorbed"
FAULT = "fault"

# The most events in a run, where no limit is stated.
MOST_LOGGED = 50_000_000  # on the engine, with a log of them
MOST_UNLOGGED = 2_000_000_000  # on the engine, with counts alone
MOST_PLAIN = 1_000_000  # on a plain sampler

# The most firings with no time passing: this many, and so many more for each token.
AT_ONE_INSTANT = 10_000
PER_TOKEN = 20

# The kinds of fault are numbers, so that compiled code can report them.
BAD_FACTOR, BAD_CLOCK, BAD_AMOUNT, BAD_WEIGHTS, BAD_VALUE, CYCLE, MANY_TOKENS, MANY_EVENTS = range(8)
BAD_SPEED, BAD_STRATUM, BAD_NEVER, BAD_DATE, BAD_KEYS = range(8, 13)
FAULTS = {
    BAD_FACTOR: "its factor is {value:g}, but must be finite and not negative. Guard it with when, or with max(0, ...)",
    BAD_CLOCK: "its clock counts from {value:g}, which is not a time. Give every token that property",
    BAD_AMOUNT: "it would give {value:g} tokens, which is not a whole number from 0 up",
    BAD_WEIGHTS: "the weights of its targets or partners must be finite, not negative and not all 0",
    BAD_VALUE: "it would set a property to NaN. Check the properties that it reads, and the parameters of its draws",
    CYCLE: "transitions fire in a cycle without time passing. Give one of them a delay",
    MANY_TOKENS: "the tokens outgrew the limit of {value:,.0f}. Stop earlier with until, or raise max_tokens",
    MANY_EVENTS: (
        "the run reached the limit of {value:,.0f} events. Stop earlier with until or stop, or state max_events"
    ),
    BAD_SPEED: "its speed is {value:g}, but must be finite and not negative. Guard it with when, or with max(0, ...)",
    BAD_STRATUM: "a token is in none of the strata that were fitted. Give every token one of their levels",
    BAD_NEVER: "its chance of never firing is {value:g}. Give every token the properties that it was fitted on",
    BAD_DATE: "its seasons or environment stand at {value:g}, which is not a date. Give every token that property",
    BAD_KEYS: "its environment has no value for a token. Give every token keys that the environment has",
}

HALT = threading.local()  # Ctrl-C reaches only the main thread, which passes it on to its workers by this `event`


def heed_halt() -> None:
    """Give up this thread's run, if the ensemble that it belongs to has been halted."""
    event = getattr(HALT, "event", None)
    if event is not None and event.is_set():
        raise CancelledError


class Limits(NamedTuple):
    until: float
    max_events: int | None  # reaching a stated limit is a way to stop; reaching the default one is a fault
    max_tokens: int | None


class Fault(InputError):
    """A run could not go on. `run` holds it up to that point."""

    run: object = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Fault, self.args  # a worker sends back the message, and not the whole run


def fault(kind: int, name: object, time: float, value: float = 0.0) -> Fault:
    """The error for a fault in the transition or cause `name`."""
    problem = FAULTS[kind].format(value=value)
    return Fault(f"At time {time:.10g}, in {name!r}: {problem}. The error's .run holds the run so far.")
