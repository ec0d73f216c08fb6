"""Minimising an objective, and saying how far the answer can be trusted."""
