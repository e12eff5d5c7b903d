import os

import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ["MPLBACKEND"] = "agg"
matplotlib.use("agg")

settings.register_profile(
    "seeded",
    phases=[Phase.explicit, Phase.generate],
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
