"""Python and pandas values as JSON and plain arrays, and back.

JSON's own scalars and lists stand for themselves. Anything else is {kind: its parts}.
"""

import datetime
import json
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from ..._design.columns.dtypes import as_labels, factorize
from ...errors import StorageError
from ...errors._wording import quoted


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    """The text has the offset, which is all that is left of a zone that is unknown here."""
    moment = pd.Timestamp(text)
    with suppress(LookupError, ValueError, OSError):
        if zone and (named := moment.tz_convert(zone)).utcoffset() == moment.utcoffset():
            return named
    return moment


def _zone(value: Any) -> str | None:
    """The time zone's name, where it has one. dateutil's have that of their file."""
    name = getattr(value.tzinfo, "_filename", "").rpartition("zoneinfo/")[2] or str(value.tzinfo)
    return name if value.tzinfo and "(" not in name else None


def _coded(codes: np.ndarray, labels: list[Any], dtype: str) -> Any:
    values = as_labels([*labels, None])[codes]
    if dtype.startswith("datetime64[") and "," in dtype:  # the labels know their zone better
        return pd.Index(values.tolist())
    with suppress(Exception):  # a type that this pandas does not have, or cannot read by name
        return values.astype(object if dtype == "str" and pd.__version__ < "3" else dtype)
    return values


def _code(values: Any) -> list[Any]:
    codes, labels = factorize(values)
    return [codes, labels.tolist(), str(values.dtype)]


def _duration(value: datetime.timedelta) -> list[int]:
    """Nanoseconds, which span 292 years at most; or else microseconds and a mark."""
    is_long = abs(value.days) > 10**5
    return (
        [value // datetime.timedelta(microseconds=1), 1] if is_long else [pd.Timedelta(value).value]
    )


def _from_duration(count: int, is_long: int = 0) -> datetime.timedelta:
    return datetime.timedelta(microseconds=count) if is_long else pd.Timedelta(count)


def _values(values: pd.Series | pd.Index) -> Any:
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype != object
    return values.to_numpy() if is_plain else values.array


# Each kind's type, its parts, and how to put them together. A subclass stands before its base.
_KINDS: dict[str, tuple[Any, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "tuple": (tuple, list, lambda *items: items),
    "mapping": (Mapping, lambda v: [list(item) for item in v.items()], lambda *items: dict(items)),
    "timestamp": (datetime.datetime, lambda v: [v.isoformat(), _zone(v)], _timestamp),
    "date": (datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "duration": (datetime.timedelta, _duration, _from_duration),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], pd.Period),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "fraction": (Fraction, lambda v: [v.numerator, v.denominator], Fraction),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "uuid": (uuid.UUID, lambda v: [str(v)], uuid.UUID),
    "objects": (np.ndarray, lambda v: [v.tolist()], lambda items: np.array(items, dtype=object)),
    "categorical": (
        pd.Categorical,
        lambda v: [v.codes, v.categories, v.ordered],
        pd.Categorical.from_codes,
    ),
    "coded": (pd.api.extensions.ExtensionArray, _code, _coded),
    "range": (
        pd.RangeIndex,
        lambda v: [v.start, v.stop, v.step, v.name],
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    "levels": (
        pd.MultiIndex,
        lambda v: [v.get_level_values(k) for k in range(v.nlevels)],
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "index": (
        pd.Index,
        lambda v: [_values(v), v.name],
        lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    ),
    "series": (
        pd.Series,
        lambda v: [_values(v), v.index],
        lambda values, index: pd.Series(
            values.array if isinstance(values, pd.Index) else values, index, values.dtype
        ),
    ),
}


def pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The value as JSON; its arrays are added to `arrays`."""
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.array([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [pack(item, arrays) for item in value]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := str(len(arrays))] = value
        return {"array": name}
    for kind, (type_, parts, _) in _KINDS.items():
        if isinstance(value, type_):
            return {kind: pack(parts(value), arrays)}
    raise StorageError(
        f"{quoted(value)}, of type {type(value).__name__}, cannot be saved. Use text, numbers or "
        "dates as labels."
    )


def unpack(packed: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(packed, list):
        return [unpack(item, arrays) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, parts),) = packed.items()
    return arrays[parts] if kind == "array" else _KINDS[kind][2](*unpack(parts, arrays))


def keeps_its_type(value: Any) -> bool:
    """False for a named tuple, say, which comes back as a plain one."""
    if type(value) in (list, tuple):
        return all(map(keeps_its_type, value))
    if type(value) is dict:
        return keeps_its_type(list(value.items()))
    arrays: dict[str, np.ndarray] = {}
    restored = unpack(json.loads(json.dumps(pack(value, arrays))), arrays)
    return isinstance(restored, type(value)) or isinstance(value, np.generic)
