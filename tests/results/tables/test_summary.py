"""The summary as text, HTML and LaTeX."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from studies import STUDIES, fit

from bmlmer import BMLMerError, ConjugatePrior, EmpiricalBayes, datasets
from bmlmer.errors import PriorWarning
from bmlmer.results._tables.digits import format_row

HOSTILE = "<b>&_%^{ $x$ #~\\ μ"


def test_the_layout_is_mixedlms(study):
    summary = study.result.summary(alpha=0.1)
    header, table = summary.tables
    assert list(header[0]) == [
        "Model:",
        "No. Observations:",
        "No. Groups:",
        "Min. group size:",
        "Max. group size:",
        "Mean group size:",
    ]
    assert dict(zip(header[2], header[3], strict=True))["Method:"] == study.method
    assert {"Prior:", "Log evidence:"} <= set(header[2])
    assert list(table.columns) == ["Post. mean", "Post. sd", "Median", "CrI 5%", "CrI 95%"]
    assert list(table.index) == [
        *study.result.summary_frame().index,
        *study.result.correlation_frame().index,
    ]
    assert str(study.result) == repr(study.result) == study.result.summary().as_text()
    assert study.result._repr_html_() == study.result.summary().as_html()


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, 0), (1, -1e9), (1e-5, 1)])
@pytest.mark.parametrize("prior", [None, EmpiricalBayes()])
def test_it_fits_80_columns_and_keeps_the_digits_that_matter(study, unit, origin, prior):
    result = fit(study.formula(), study.data.assign(y=lambda d: d.y * unit + origin), prior)
    assert max(map(len, str(result).splitlines())) <= 80
    exact = result.summary_frame()
    printed = result.summary().tables[1].iloc[: len(exact), [0, 1, 3, 2, 4]].to_numpy(float)
    slack = (
        0.01 * (exact["upper"] - exact["lower"]).to_numpy()[:, None]
        + 10 * result.error_frame()[: len(exact)]
    )
    assert (abs(printed - exact) <= slack).all(axis=None)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1e-17, 0.2, -0.4, -1e-17, 0.4], "0.000 0.200 -0.400 0.000 0.400"),
        ([np.inf, np.inf, 1.8e-4, 0.3, 9.0], "inf inf 0.00 0.30 9.00"),
        (
            [2.5e-9, 4.28e-10, 1.6e-9, 2.5e-9, 3.4e-9],
            "2.50e-09 4.28e-10 1.60e-09 2.50e-09 3.40e-09",
        ),
        ([622.04, 330.4, 185.4, 555.9, 1442.6], "622 330 185 556 1443"),
        ([401627.3, 3e5, 1.2e5, 3.2e5, 1.2e6], "401627 300000 120000 320000 1200000"),
    ],
)
def test_digits(values, expected):
    assert format_row(values) == expected.split()


def test_the_formula_sections_and_the_table_by_itself(study):
    summary = study.result.summary()
    assert f"Formula: {study.formula()}" in str(summary)
    lines = str(summary.estimates).splitlines()
    assert set(lines[[line.startswith("id Var") for line in lines].index(True) - 1]) == {"-"}
    assert summary.estimates.as_latex().count("begin{tabular}") == 1
    assert "CrI:" not in summary.estimates.as_html()


def test_new_names_reach_the_correlations():
    table = STUDIES["qmc"].result.summary(xname_re=["Start", "Start, trend Cov", "Trend"]).tables[1]
    assert table.index[-1] == "Start, trend Corr"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_fits_an_articles_page(tmp_path):
    chicks = datasets.chickweight().assign(
        far=lambda d: d.weight * 1e9, weight_in_grams=lambda d: d.weight
    )
    formulas = [
        "weight ~ Time + (Time|Chick)",
        "far ~ Time + (1|Chick) + (1|Diet:Time)",
        "np.log(weight_in_grams + 1) ~ C(Chick) + (1|Time)",
        "weight ~ cr(Time, df=3, constraints='center') * C(Diet, Treatment(2)) + (1|Chick)",
    ]
    body = "\n\\clearpage".join(fit(formula, chicks).summary().as_latex() for formula in formulas)
    (tmp_path / "page.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    log = subprocess.check_output(
        ["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, stdin=subprocess.DEVNULL
    )
    assert b"Overfull" not in log
    assert b"too large" not in log


@pytest.mark.parametrize(
    ("unit", "prior", "setting"),
    [(1, ConjugatePrior(), "beta0"), (1e-4, ConjugatePrior(beta0=0.15), "mu2")],
)
def test_a_prior_in_conflict_with_the_data(unit, prior, setting):
    data = datasets.dyestuff().assign(Yield=lambda d: d.Yield * unit)
    with pytest.warns(PriorWarning, match=f"Set {setting}"):
        assert "prior conflicts" in str(fit("Yield ~ (1|Batch)", data, prior))
    fit("Yield ~ (1|Batch)", data, ConjugatePrior(beta0=1500 * unit, mu2=1 / (50 * unit) ** 2))


def test_names_can_be_replaced(study):
    result = study.result
    fixed, random = (
        [f"b{k}" for k in range(result.k_fe)],
        [f"v{k}" for k in range(len(result.bse_re))],
    )
    summary = result.summary("Growth", fixed, random, "Table 2")
    assert list(summary.tables[1].index[: len(result.params)]) == fixed + random
    assert "Growth" in str(summary)
    assert str(summary).split("\n")[0].strip() == "Table 2"
    with pytest.raises(BMLMerError, match="xname_fe"):
        result.summary(xname_fe=["one"])


@pytest.mark.parametrize("alpha", [0, 95, "0.05", np.nan])
def test_a_bad_alpha_is_named(study, alpha):
    with pytest.raises(BMLMerError, match="alpha"):
        study.result.summary(alpha=alpha)


@pytest.fixture
def hostile(study):
    data = study.data.assign(f=lambda d: d.f.replace({"a": "0", "b": HOSTILE}))
    summary = fit(study.formula(), data).summary(yname=HOSTILE, title=HOSTILE)
    summary.add_text(HOSTILE)
    return summary


def test_users_text_stays_text_in_html(hostile):
    page = ElementTree.fromstring(f"<div>{hostile.as_html()}</div>")
    assert page.find(".//b") is None
    assert "".join(page.itertext()).count(HOSTILE) == 4


def test_users_text_stays_text_in_latex(hostile):
    escaped = r"\textless{}b\textgreater{}\&\_\%\textasciicircum{}\{ \$x\$ "
    escaped += r"\#\textasciitilde{}\textbackslash{} $\mu$"
    assert hostile.as_latex().count(escaped) == 4


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_without_packages(hostile, tmp_path):
    body = hostile.as_latex(label="tab:fit")
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "report.tex").write_text(source, encoding="utf-8")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "report"], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL
    )
    assert (tmp_path / "report.pdf").exists()
