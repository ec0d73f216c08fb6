from pomprs import datasets

__all__ = ["datasets"]
