"""When a run stops, and what is said when it has to."""

import threading
from concurrent.futures import CancelledError
from typing import NamedTuple

from workbench.common.errors import InputError

TIME, CONDITION, EVENTS, ABSORBED, FAULT = "time", "condition", "events", "absorbed", "fault"
MOST_LOGGED, MOST_UNLOGGED, MOST_PLAIN = 50_000_000, 2_000_000_000, 1_000_000  # events, where no limit is stated
AT_ONE_INSTANT, PER_TOKEN = 10_000, 20  # firings with no time passing: this many, and so many more for each token

(BAD_FACTOR, BAD_CLOCK, BAD_AMOUNT, BAD_WEIGHTS, BAD_VALUE, CYCLE, MANY_TOKENS, MANY_EVENTS) = range(8)
FAULTS = (
    "its factor is {value:g}, but must be finite and not negative. Guard it with when, or with max(0, ...)",
    "its clock counts from {value:g}, which is not a time. Give every token that property",
    "it would give {value:g} tokens, which is not a whole number from 0 up",
    "the weights of its targets or partners must be finite, not negative and not all 0",
    "it would set a property to NaN. Check the properties that it reads, and the parameters of its draws",
    "transitions fire in a cycle without time passing. Give one of them a delay",
    "the tokens outgrew the limit of {value:,.0f}. Stop earlier with until, or raise max_tokens",
    "the run reached the limit of {value:,.0f} events. Stop earlier with until or stop, or state max_events",
)

HALT = threading.local()  # Ctrl-C reaches only the main thread, which passes it on to its workers by this `event`


def heed_halt() -> None:
    if (event := getattr(HALT, "event", None)) and event.is_set():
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
    return Fault(
        f"At time {time:.10g}, in {name!r}: {FAULTS[kind].format(value=value)}. The error's .run holds the run so far."
    )
