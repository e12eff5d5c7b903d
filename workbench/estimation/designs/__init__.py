"""The field study, repeated on a model. Each likelihood names the `Design` that simulates its way of watching.

The round trip takes its replicates from here. They share no code with the simulation engine, which it also checks.
"""
