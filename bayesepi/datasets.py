"""The bundled tables, each a DataFrame indexed by date."""

from bayesepi.io.datasets import boarding_school, china_national, china_regions

__all__ = ["boarding_school", "china_national", "china_regions"]
