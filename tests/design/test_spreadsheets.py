"""A study saved as people and spreadsheets save it, and read with pandas as a user would."""

import io
import re

import pandas as pd
import pytest
from studies import fit

from bmlmer import BMLMerError


def continental(text):
    return text.replace(",", ";").replace(".", ",")


def with_line(number, line):
    def change(text):
        lines = text.splitlines()
        return "\n".join([*lines[:number], line, *lines[number:]])

    return change


def read(study, change, encoding="utf-8", **options):
    text = change(study.data[["y", "x", "t", "f", "id"]].to_csv(index=False))
    return pd.read_csv(io.BytesIO(text.encode(encoding)), **options)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (continental, {"sep": ";", "decimal": ","}),
        (lambda text: text.replace("\n", "\r\n"), {"encoding": "utf-8-sig"}),
        (with_line(9, ",,,,"), {}),
        (lambda text: text.replace("\n", ",,\n") + ",,,,,,\n" * 3, {}),
        (with_line(0, "Growth trial,,,,"), {"skiprows": 1}),
        (lambda text: text + "12.5,,,Total,", {}),
    ],
    ids=["continental", "byte-order mark", "empty row", "empty margins", "title skipped", "total"],
)
def test_the_result_is_the_clean_one(study, change, options):
    study.assert_same(fit(study.formula(), read(study, change, **options)))


def test_levels_in_other_scripts(study):
    data = read(study, lambda text: text.replace(",b,", ",Ж,").replace(",c,", ",丙,"))
    study.assert_same(fit(study.formula(), data), labels=False)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda text: text.replace(",", ";"), {}, "sep="),
        (lambda text: text.replace(",", "\t"), {}, "sep="),
        (continental, {}, "sep="),
        (continental, {"sep": ";"}, "decimal="),
        (lambda text: text.replace("y,x,", "y, x ,", 1), {}, 'Q(" x ")'),
        (lambda text: "\ufeff\ufeff\ufeff" + text, {}, "ufeffy"),
        (lambda text: text.upper(), {}, "Did you mean Y?"),
        (with_line(0, "Growth trial,,,,"), {}, "skiprows="),
        (with_line(0, "Growth trial"), {}, "skiprows="),
        (lambda text: text.partition("\n")[2], {}, "header="),
        (with_line(1, "kg,cm,days,-,-"), {}, "'kg'"),
        (with_line(20, "y,x,t,f,id"), {}, "numbers read as text, such as 'y'"),
        (lambda text: text.replace("-", "\N{MINUS SIGN}"), {}, "numbers read as text"),
    ],
)
def test_the_error_names_the_cause(study, change, options, cause):
    with pytest.raises(BMLMerError, match=re.escape(cause)):
        fit(study.formula(), read(study, change, **options))
