from pomprs.errors import DataError, ModelError, NumericalError, PompError, PompWarning

__all__ = ["DataError", "ModelError", "NumericalError", "PompError", "PompWarning"]
