"""What covariates do to a hazard."""
