"""The questions that are put to a model. Each answer is a `Check`.

hazard_check   are the hazards that came out of a simulation those that went in?
data_check     does the model, watched as the field was, give data like the field's?
semi_markov    does a stay depend on anything but its state and its age?
"""
