"""The semi-Markov kernel: holding times, waiting times and hazards, each from the others.

Other layers may use `kernel.Kernel`; `renewal`, for the shares in each state over time; `race` and `markov`, for
chances on a grid; and `storage`, which saves any hazard. `splits`, `views`, `ties` and `targets` serve the kernel.
"""
