"""Studies of a site, and the Python API to them, which docs/reference/python.md describes.

The names below are public. Each is imported when it is first used, because the physics takes a second to
load and other modules of this package need none of it.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from metropace.config.problems import BadInput
    from metropace.config.site import Site
    from metropace.studies.api.arguments import load_site
    from metropace.studies.api.comparison import compare
    from metropace.studies.api.levels import LevelsResult, levels
    from metropace.studies.api.load_flow import LoadFlowResult, TrainLoad, load_flow
    from metropace.studies.api.simulation import SimulationResult, simulate
    from metropace.studies.measures.results import Comparison, Measures

__all__ = [
    "BadInput",
    "Comparison",
    "LevelsResult",
    "LoadFlowResult",
    "Measures",
    "SimulationResult",
    "Site",
    "TrainLoad",
    "compare",
    "levels",
    "load_flow",
    "load_site",
    "simulate",
]

_MODULES = {
    "BadInput": "metropace.config.problems",
    "Comparison": "metropace.studies.measures.results",
    "LevelsResult": "metropace.studies.api.levels",
    "LoadFlowResult": "metropace.studies.api.load_flow",
    "Measures": "metropace.studies.measures.results",
    "SimulationResult": "metropace.studies.api.simulation",
    "Site": "metropace.config.site",
    "TrainLoad": "metropace.studies.api.load_flow",
    "compare": "metropace.studies.api.comparison",
    "levels": "metropace.studies.api.levels",
    "load_flow": "metropace.studies.api.load_flow",
    "load_site": "metropace.studies.api.arguments",
    "simulate": "metropace.studies.api.simulation",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return list(__all__)
