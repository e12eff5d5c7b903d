"""A dictionary that results can hand out."""

from typing import Any, NoReturn, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Frozen(dict[K, V]):
    """Read-only. Unlike a mapping proxy it can be pickled, prints plainly, and is a `dict` to pandas and JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("This result cannot be changed. Make a copy with dict(...), and change that.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[K, V]]]:
        return Frozen, (dict(self),)
