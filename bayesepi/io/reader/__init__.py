"""Dated tables from the files and DataFrames that people already have."""

from bayesepi.io.reader.frames import as_dated, numeric_column
from bayesepi.io.reader.reading import read

__all__ = ["as_dated", "numeric_column", "read"]
