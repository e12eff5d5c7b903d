"""The ways of watching. Each is one subclass of `Likelihood`, whose contract is in `base.py`.

    stays      exact, censored or interval times of leaving a state
    frailty    the same, in groups that share a gamma factor
    holding    each outcome's probability and holding time
    panel      states seen only at visits
    stepwise   Cox's partial likelihood, and the empirical family

`laplace` integrates random effects out of any that is a sum over spells.

Other layers ask a likelihood, and do not test which kind it is.
"""
