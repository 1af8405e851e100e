import os

# The tests run in a process for each core, so threads within one would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot
from studies import STUDIES

matplotlib.use("Agg")

_ALWAYS = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("brief", derandomize=True, max_examples=6, **_ALWAYS)
settings.register_profile("quick", derandomize=True, max_examples=25, **_ALWAYS)
settings.register_profile("thorough", max_examples=400, **_ALWAYS)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(params=list(STUDIES))
def study(request):
    """One clean study for each of the three methods."""
    return STUDIES[request.param]


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    pyplot.close("all")
