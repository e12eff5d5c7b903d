import os

import pytest
from hypothesis import HealthCheck, Phase, settings

# Set before NumPy loads. The tests already run on every core, so BLAS's threads would only contend with them.
os.environ.update(MPLBACKEND="agg", OPENBLAS_NUM_THREADS="1")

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
