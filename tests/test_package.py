"""What importing and fitting load."""

import subprocess
import sys


def test_a_fit_loads_no_slow_module():
    script = """
import sys, bmlmer
bmlmer.BMLMer.from_formula("y ~ x1 + (1|id)", bmlmer.datasets.simulate()).fit().conf_int()
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"statsmodels", "matplotlib", "arviz", "scipy.stats"}.isdisjoint(loaded)
