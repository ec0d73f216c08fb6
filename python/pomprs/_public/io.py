from pomprs import datasets, examples

__all__ = ["datasets", "examples"]
