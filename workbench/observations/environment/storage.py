"""An environment as part of a document."""

import numpy as np

from workbench.common.documents import Heading
from workbench.common.errors import InputError
from workbench.common.sections import Section
from workbench.observations.environment.keys import labels_of
from workbench.observations.environment.series import Environment
from workbench.observations.storage import decode_table, encode_table


def encode_environment(environment: Environment) -> Heading:
    return Heading(keys=list(environment.keys), times=environment.times, table=encode_table(environment.table))


def decode_environment(section: Section) -> Environment:
    with section:
        keys = tuple(map(str, section.take("keys", kind=list)))
        times = np.array(section.take("times", kind=list | np.ndarray), float)
        environment = Environment(keys, times, decode_table(section.inner("table")))
        if not (_is_complete(environment) and _is_in_order(environment)):
            raise InputError("The environment contradicts itself, so the file has been changed or damaged.")
        return environment


def _is_complete(environment: Environment) -> bool:
    """Every line has a time and its keys."""
    table = environment.table
    times = environment.times
    has_times = times.ndim == 1 and times.size > 0 and np.isfinite(times).all()
    has_lines = table.shape[1] == 0 or len(table) == times.size
    has_keys = all(key in table and all(labels_of(table[key])) for key in environment.keys)
    return bool(has_times and has_lines and has_keys)


def _is_in_order(environment: Environment) -> bool:
    """The lines of each series are together, and their times rise."""
    next_series = np.diff(environment.series)
    is_later = np.diff(environment.times) > 0
    return bool(np.where(next_series == 0, is_later, next_series == 1).all())
