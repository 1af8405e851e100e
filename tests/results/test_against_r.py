"""The figures are those of emmeans 1.8.4 and lmerTest 3.1.3, stored by benchmarks/against_r.py."""

import json
from pathlib import Path

import awkward
import pytest

ANSWERS = json.loads((Path(__file__).parents[1] / "data" / "emmeans_and_lmertest.json").read_text())


@pytest.mark.parametrize("seed", range(len(ANSWERS)))
def test_combinations_and_hypotheses_are_rs(seed):
    outcomes = dict(awkward.compare(awkward.case(seed), ANSWERS[seed]))
    assert "agrees" in outcomes.values()
    assert [question for question, outcome in outcomes.items() if outcome == "differs"] == []
