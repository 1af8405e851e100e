"""Every table goes into a report whole: rounded, escaped, and with its notes."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from studies import fit, grouped

from bmlmer import Priors, compare_models, fit_many

NASTY = "<b>&_%^{|"
DATA = grouped([4, 5, 3] * 4, (1, 0.5)).assign(
    f=lambda d: d.f.replace("b", NASTY),
    id=lambda d: d.id.map(lambda k: f"{NASTY}{k}"),
    y=lambda d: np.exp(d.y / 4),
)
TABLES = {
    "summary": lambda r, many: r.summary(),
    "summary_frame": lambda r, many: r.summary_frame(),
    "sd_frame": lambda r, many: r.sd_frame(),
    "correlation_frame": lambda r, many: r.correlation_frame(),
    "error_frame": lambda r, many: r.error_frame(),
    "prior_frame": lambda r, many: r.prior_frame(),
    "random_effects_frame": lambda r, many: r.random_effects_frame(),
    "cov_resid": lambda r, many: r.cov_resid,
    "anova": lambda r, many: r.anova(),
    "joint_test": lambda r, many: r.joint_test("t"),
    "t_test": lambda r, many: r.t_test([0, 1, 0, 0]).summary_frame(),
    "means": lambda r, many: r.marginal_means("f"),
    "ratios": lambda r, many: (
        r.marginal_means("f", scale="response").contrasts().summary_frame(simultaneous=True)
    ),
    "prediction": lambda r, many: r.get_prediction(DATA[:3]).summary_frame(),
    "sensitivity": lambda r, many: r.sensitivity({NASTY: Priors()}),
    "loo": lambda r, many: r.loo(),
    "pointwise": lambda r, many: r.loo("id").pointwise,
    "compare_models": lambda r, many: compare_models({NASTY: r}),
    "compare_mixedlm": lambda r, many: r.compare_mixedlm(),
    "many": lambda r, many: many.summary_frame(),
    "many params": lambda r, many: many.params,
    "many t_test": lambda r, many: many.t_test("t"),
    "many means": lambda r, many: many.marginal_means("f"),
}
pytestmark = pytest.mark.filterwarnings("ignore::bmlmer.errors.ComparisonWarning")


@cache
def fits():
    return fit("log(y) ~ f + t + (t|id)", DATA), fit_many("~ f + t + (1|id)", DATA, ["y", "u"])


@cache
def table(name):
    return TABLES[name](*fits())


@pytest.mark.parametrize("name", TABLES)
def test_all_four_forms_escape_text_and_keep_the_notes(name):
    own = table(name)
    text, html, latex, markdown = own.as_text(), own.as_html(), own.as_latex(), own.as_markdown()
    assert "<b>" not in html + latex + markdown
    assert (NASTY in text) == ("&lt;b&gt;&amp;" in html) == (r"\<b\>\&\_%\^{\|" in markdown)
    for note in getattr(own, "attrs", {}).get("notes", ()):
        assert " ".join(note.split()) in " ".join(text.split())
        assert all(
            note.split()[-1].strip(".%").split("_")[-1] in form for form in (html, latex, markdown)
        )


def test_notes_that_change_what_a_number_means():
    assert "On the scale of log(y)" in table("means").as_markdown()
    assert "hold together" in table("ratios").as_latex()
    assert "Ratios of the medians" in table("ratios").as_html()
    assert f"{table('sd_frame').iloc[0, 0]:#.5g} " in table("sd_frame").as_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_they_all_compile_and_fit_the_page(tmp_path):
    body = "\n\\clearpage\n".join(table(name).as_latex() for name in TABLES)
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "Overfull" not in done.stdout
