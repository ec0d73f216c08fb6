"""Analyses made of many runs: searches, profiles, fits and chains."""
