"""Dated tables from the files and DataFrames that people already have."""

from bayesepi.io.reader._frames import as_dated, numeric_column
from bayesepi.io.reader._read import read

__all__ = ["as_dated", "numeric_column", "read"]
