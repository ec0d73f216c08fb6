"""Markov chain Monte Carlo: particle MCMC and approximate Bayesian computation."""
