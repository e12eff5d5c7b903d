import os
import signal
import threading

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


@pytest.fixture
def interrupt_soon():
    """Call it to press Ctrl-C a moment later. A background job starts with that signal ignored, so it is restored."""
    if os.name == "nt":
        pytest.skip("needs a signal that a process can send to itself")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield threading.Timer(0.2, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start
    signal.signal(signal.SIGINT, before)
