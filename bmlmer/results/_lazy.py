"""A dict whose values are made when they are first asked for."""

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any

# Up to this many values take a moment, and a plain dict serves.
_FEW = 1000


def by_key(
    keys: list[Any], make: Callable[[int], Any], always_lazy: bool = False
) -> dict[Any, Any]:
    """`make` takes a key's position."""
    if len(keys) <= _FEW and not always_lazy:
        return {key: make(k) for k, key in enumerate(keys)}
    return _LazyDict(keys, make)


class _LazyDict(dict[Any, Any]):
    """A real dict, because pandas.DataFrame would read any other mapping as a list of keys."""

    def __init__(self, keys: list[Any], make: Callable[[int], Any]) -> None:
        super().__init__(zip(keys, range(len(keys)), strict=True))
        self._make = make

    def __getitem__(self, key: Any) -> Any:
        if type(value := super().__getitem__(key)) is int:
            value = self[key] = self._make(value)
        return value

    def __iter__(self) -> Iterator[Any]:
        """Overriding this makes dict(), update() and ** go through __getitem__."""
        return super().__iter__()

    def copy(self) -> dict[Any, Any]:
        return dict(self.items())

    def popitem(self) -> tuple[Any, Any]:
        return (key := next(reversed(self))), self.pop(key)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.copy(),)

    def __repr__(self) -> str:
        return repr(self.copy()) if len(self) <= _FEW else f"<dict of {len(self):,} groups>"

    # dict's own would show the positions that stand in for values.
    get, items, values = Mapping.get, Mapping.items, Mapping.values  # type: ignore[assignment]
    setdefault = MutableMapping.setdefault

    def pop(self, key: Any, *default: Any) -> Any:
        if key in self:
            self[key]
        return super().pop(key, *default)
