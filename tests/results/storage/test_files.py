"""What is saved loads, and the file system is left as it should be."""

import collections
import datetime
import io
import os
import stat
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from studies import STUDIES, fit

from bmlmer import BMLMer, BMLMerResults

STUDY = STUDIES["closed-form"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes and permissions")


def round_trip(result, **environment):
    result.save(file := io.BytesIO())
    return BMLMerResults.load(io.BytesIO(file.getvalue()), eval_env=environment)


@pytest.mark.parametrize(
    "zone",
    [
        datetime.timezone(datetime.timedelta(hours=2), "CEST"),
        datetime.timezone(datetime.timedelta(hours=10), "EST"),
        datetime.timezone(datetime.timedelta(minutes=-210)),
        "Europe/Oslo",
        "dateutil/Europe/Oslo",
    ],
)
def test_time_zones(zone):
    times = pd.date_range("2020-07-01", periods=len(STUDY.frame), tz=zone)
    data = STUDY.data.assign(id=times[STUDY.frame.id], when=times).set_axis(times)
    result = fit(
        "y ~ when.dt.hour:x + when.dt.day + (1|id)", data.assign(when=times + pd.Timedelta(hours=3))
    )
    loaded = round_trip(result)
    assert list(map(str, loaded.resid.index)) == list(map(str, times))
    assert loaded.predict(data, group_effects=True).equals(result.predict(data, group_effects=True))


@pytest.mark.parametrize(
    "convert",
    [
        lambda k: k.astype("Int16"),
        lambda k: k.astype("float32[pyarrow]"),
        lambda k: k.map(lambda v: Decimal(v) / 3),
        lambda k: k.map(lambda v: Fraction(v, 3)),
        lambda k: k.astype(pd.SparseDtype(int)),
    ],
)
def test_columns_of_any_type(convert):
    data = STUDY.data.assign(k=lambda d: convert(d.index.to_series() % 5))
    result = fit("y ~ I(k * 2) + (1|id)", data)
    np.testing.assert_allclose(round_trip(result).predict(data), result.predict())


def test_a_constant_of_a_type_of_its_own_is_taken_from_the_caller():
    s = collections.namedtuple("S", "a b")(2.0, 3.0)
    result = BMLMer.from_formula("y ~ I(x * s.a) + (1|id)", STUDY.frame).fit()
    np.testing.assert_allclose(round_trip(result, s=s).predict(STUDY.frame), result.predict())


@posix
def test_a_private_file_is_never_readable_by_others(tmp_path, monkeypatch):
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode))
    (path := tmp_path / "fit").touch(0o600)
    STUDY.result.save(path)
    assert [stat.S_IMODE(mode) for mode in (*modes, path.stat().st_mode)] == [0o600, 0o600]


@posix
def test_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        STUDY.result.save(path)
        assert BMLMerResults.load(reader).params.equals(STUDY.result.params)
    assert path.is_fifo()


def test_a_failed_save_names_the_path_alone(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        STUDY.result.save(path := tmp_path / "absent" / "fit")
    assert str(caught.value).endswith(repr(str(path)))
