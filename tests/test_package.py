"""What imports what."""

import re
import subprocess
import sys
from pathlib import Path

import bmlmer


def test_a_fit_loads_no_slow_module():
    script = """
import sys, bmlmer
bmlmer.BMLMer.from_formula("y ~ x1 + (1|id)", bmlmer.datasets.simulate()).fit().conf_int()
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"statsmodels", "matplotlib", "arviz", "scipy.stats"}.isdisjoint(loaded)


def test_the_numerics_see_arrays_only_and_patsy_stays_in_one_module():
    root = Path(bmlmer.__file__).parent

    def importers(library):
        pattern = re.compile(rf"^\s*(import|from) {library}", re.MULTILINE)
        files = (file for file in root.rglob("*.py") if pattern.search(file.read_text("utf-8")))
        return [file.relative_to(root).as_posix() for file in files]

    assert importers("patsy") == ["_design/formula/patsy_bridge.py"]
    numerics = ("_numerics", "_covariance", "_inference")
    assert not [name for name in importers("(pandas|statsmodels)") if name.startswith(numerics)]


def test_no_class_name_occurs_twice():
    sources = (file.read_text("utf-8") for file in Path(bmlmer.__file__).parent.rglob("*.py"))
    names = [name for source in sources for name in re.findall(r"^class (\w+)", source, re.M)]
    assert {name for name in names if names.count(name) > 1} == set()
