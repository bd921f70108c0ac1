"""The simulated digester: ADM1 in the BSM2 form, compiled."""

from hil.plant.digester import Digester, IntegrationError
from hil.plant.names import STATES, Truth
from hil.plant.presets import PRESETS

__all__ = ["PRESETS", "STATES", "Digester", "IntegrationError", "Truth"]
