"""Single runs of a method on a model."""
