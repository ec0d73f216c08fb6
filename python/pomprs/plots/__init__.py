"""Figures of models and results. Nothing else imports matplotlib."""
