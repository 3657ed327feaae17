"""Simulation studies: study files, the runner, results, readers, tables, figures and the report.

The public names (``__all__``) are listed in ``__init__.pyi`` and load on first use.
"""

import lazy_loader

from studies.shadowing import prefer_own_estimators

prefer_own_estimators()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
