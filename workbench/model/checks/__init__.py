"""What is doubtful in a net that can run. Each check reads a blueprint, and yields a sentence for each doubt.

Other layers may use `findings`, which makes them all.
"""
