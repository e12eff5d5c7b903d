"""From the arguments of `fit` to the maximum of each likelihood: plan, select among families, maximise, diagnose.

Other layers may use `maximise`, which is the one fitter.
"""

from workbench.common.former_paths import public_names

__getattr__ = public_names(__name__, "fit")
