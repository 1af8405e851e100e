"""Marginal means, slopes, contrasts and term tests on awkward designs, beside emmeans and lmerTest.

It needs R, with Debian's r-cran-lmertest, r-cran-emmeans and r-cran-jsonlite. The designs and the
measure of agreement are in tests/awkward.py. A full run rewrites the tests' sample of R's figures.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from common import is_quick

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))

import awkward  # noqa: E402

SAMPLE = 60


def in_r(cases: list[dict]) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        questions, answers = Path(folder, "questions.json"), Path(folder, "answers.json")
        questions.write_text(json.dumps(cases))
        subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), questions, answers], check=True
        )
        return json.loads(answers.read_text())


def main() -> None:
    quick = is_quick(__doc__)
    cases = [awkward.case(seed) for seed in range(5 if quick else 400)]
    answers, outcomes = in_r(cases), Counter()
    for seed, (case, answer) in enumerate(zip(cases, answers, strict=True)):
        for question, outcome in awkward.compare(case, answer):
            outcomes[question.partition(" ")[0], outcome] += 1
            if outcome == "differs":
                print(f"{seed}: {case['formula']} ({case['design']}): {question}")
    print(f"{len(cases)} designs")
    for (question, outcome), count in sorted(outcomes.items()):
        print(f"{question:<10}{count:6,}  {outcome}")
    if not quick:
        lines = ",\n".join(json.dumps(each, separators=",:") for each in answers[:SAMPLE])
        (TESTS / "data" / "emmeans_and_lmertest.json").write_text(f"[\n{lines}\n]\n")
    sys.exit(any(outcome == "differs" for _, outcome in outcomes))


if __name__ == "__main__":
    main()
