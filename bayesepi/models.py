"""The built-in models. Each call returns a fresh `Model`."""

from bayesepi.model.library import awareness, isir, logistic, seir, seir_caq, seirs, sir

__all__ = ["awareness", "isir", "logistic", "seir", "seir_caq", "seirs", "sir"]
