"""Lives made one after another, put in order of time."""

from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.simulation.results.trace import FIRING


def in_order(firings: Array, effects: Array) -> tuple[Array, Array]:
    order = _stable_order(firings["time"])
    if len(effects):
        position = np.empty(len(order), np.int32)
        position[order] = np.arange(len(order))
        effects["event"] = position[effects["event"]]
        effects = effects.take(np.argsort(effects["event"], kind="stable"))
    rows: Any = firings.view(np.uint64).reshape(-1, FIRING.itemsize // 8)  # NumPy copies plain words far faster
    return rows.take(order, axis=0).view(FIRING).ravel(), effects


def _stable_order(times: Array) -> Array:
    """Numbers sort several times as fast as positions, so each time carries its position in its last bits."""
    bits = np.uint64(len(times).bit_length())
    keys = times.view(np.uint64) >> bits << bits
    keys |= np.arange(len(times), dtype=np.uint64)
    keys.sort()
    order = (keys & ((np.uint64(1) << bits) - np.uint64(1))).view(np.int64)
    keys >>= bits
    alike = np.flatnonzero(keys[1:] == keys[:-1])  # in all but the bits that were given up
    alike = np.union1d(alike, alike + 1)
    order[alike] = order[alike][np.argsort(times[order[alike]], kind="stable")]
    return order
