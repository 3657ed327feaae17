"""Estimators of natural mortality. They see observations, simulated or real, and never the truth.

The public names (``__all__``) are listed in ``__init__.pyi`` and load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
