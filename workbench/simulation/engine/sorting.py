"""Lives made one after another, put in order of time."""

import numpy as np

from workbench.common.arrays import Array
from workbench.simulation.results.trace import FIRING


def in_order_of_time(firings: Array, effects: Array) -> tuple[Array, Array]:
    """Firings at one time keep their order, and effects follow their firings."""
    order = _stable_order(firings["time"])
    if len(effects):
        new_position = np.empty(len(order), np.int32)
        new_position[order] = np.arange(len(order))
        effects["event"] = new_position[effects["event"]]
        effects = effects.take(np.argsort(effects["event"], kind="stable"))

    # NumPy copies plain words far faster than records.
    words: Array = firings.view(np.uint64).reshape(-1, FIRING.itemsize // 8)
    return words.take(order, axis=0).view(FIRING).ravel(), effects


def _stable_order(times: Array) -> Array:
    """A stable `argsort` of times that are not negative, whose bits are then in the same order as they are.

    NumPy sorts numbers several times as fast as it sorts positions, so each time carries its position in its last bits.
    """
    position_bits = np.uint64(len(times).bit_length())
    position_mask = (np.uint64(1) << position_bits) - np.uint64(1)
    keys = times.view(np.uint64) & ~position_mask
    keys |= np.arange(len(times), dtype=np.uint64)
    keys.sort()
    order = (keys & position_mask).view(np.int64)

    # Times that differ only in the bits that were given up are sorted again.
    keys >>= position_bits
    same_as_next = np.flatnonzero(keys[1:] == keys[:-1])
    close = np.union1d(same_as_next, same_as_next + 1)
    order[close] = order[close][np.argsort(times[order[close]], kind="stable")]
    return order
