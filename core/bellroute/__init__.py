"""Run, measure and size entanglement-assisted load balancing.

The public names are those of `__init__.pyi`. Each is loaded when it is first used, so that a
service, which imports this package too, never loads the solver or Numba.
"""

from importlib import metadata

import lazy_loader

__version__ = metadata.version("bellroute")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
