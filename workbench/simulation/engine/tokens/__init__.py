"""The compiled code behind `tokens_loop`, which alone uses it. After `starting`, each event has three steps.

1. `queue` gives the actor whose clock is soonest.
2. `firing` fires that clock, with `choices` and `side_effects`. `marking` moves the tokens and notes what changed.
3. `settling` brings what changed up to date: `tallies`, then `clocks` and `contacts`, whose times come from `drawing`.

A rule with terms goes through `with_terms`, and its times come from the folder `terms`.
"""
