"""Models: their components, data, covariates and parameters."""
