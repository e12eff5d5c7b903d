"""Run every benchmark, or those named: `python -m benchmarks W1`."""

import importlib
import os
import sys

BENCHMARKS = {
    "W1": ("lives", "independent"),
    "W2": ("epidemics", "on_a_network"),
    "W2-large": ("epidemics", "on_a_large_network"),
    "W3": ("epidemics", "on_counts"),
    "W4": ("lives", "coupled"),
    "terms": ("fitted_lives", "beside_w1"),
    "ensembles": ("ensembles", "many_runs"),
    "scenarios": ("ensembles", "shared_numbers"),
    "patches": ("lives", "many_patches"),
    "conversion": ("estimation", "conversion"),
    "fitting": ("fitting", "a_million_rows"),
    "covariates": ("fitting", "many_covariates"),
    "incidence": ("fitting", "incidence"),
    "cox": ("fitting", "staggered_cox"),
    "turnbull": ("fitting", "overlapping_intervals"),
    "optimiser": ("fitting", "beside_scipy"),
    "smooths": ("formulas", "beside_mgcv"),
    "sites": ("formulas", "many_sites"),
    "reading": ("estimation", "reading"),
}

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    for name in sys.argv[1:] or BENCHMARKS:
        if name not in BENCHMARKS:
            raise SystemExit(f"There is no benchmark {name!r}. The choices are {', '.join(BENCHMARKS)}.")
        module, function = BENCHMARKS[name]
        getattr(importlib.import_module(f"benchmarks.{module}"), function)()
