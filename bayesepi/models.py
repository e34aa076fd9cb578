"""The built-in models. Each call returns a fresh `Model`."""

from bayesepi.model.library import (
    awareness,
    host_vector,
    isir,
    logistic,
    seir,
    seir_caq,
    seir_hospital,
    seir_vaccination,
    seirs,
    sir,
    two_strains,
)

__all__ = [
    "awareness",
    "host_vector",
    "isir",
    "logistic",
    "seir",
    "seir_caq",
    "seir_hospital",
    "seir_vaccination",
    "seirs",
    "sir",
    "two_strains",
]
