"""Bayesian inference on compartmental epidemic models.

>>> import bayesepi as be
>>> run = be.simulate(be.models.sir(), {"beta": 0.5, "gamma": 0.2, "N": 1000, "I0": 1}, days=100)
>>> int(run["I"].argmax("date"))
24
"""

import warnings

import lazy_loader

from bayesepi._cache_folder import ensure_writable_cache
from bayesepi._startup import importing

__version__ = "0.1.0"

ensure_writable_cache()
# ArviZ 0 announces its successor once a day, to whichever module imports it first.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)

# The public names are listed in __init__.pyi. Each is imported on first use, because PyMC takes
# seconds to import and neither `be.read` nor `bayesepi --help` needs it.
_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = importing()(_import_name)
