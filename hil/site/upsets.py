"""Turn a scenario's events into ADM1's parameters."""

from hil.plant import Digester
from hil.plant.names import GROUPS, SOLIDS, SUBSTRATES
from hil.scenario import Scenario
from hil.scenario.events import Feedstock, Parameter, PlantEvent, Temperature

_FEEDSTOCK = {"strength": [f"{name}_in" for name in (*SUBSTRATES, *SOLIDS)], "alkalinity": ["S_cat_in"]}
_RATES = [*(f"k_m_{group}" for group in GROUPS), "k_dis", "k_hyd_ch", "k_hyd_pr", "k_hyd_li"]


def rate_factor(change_c: float) -> float:
    """BSM2's kinetics ignore temperature, which would make an excursion harmless.

    This project's choice: rates fall by 7 % for each degree of cooling, and by 15 % for each degree of
    heating beyond the first four.
    """
    return 0.93**-change_c if change_c < 0 else 0.85 ** max(change_c - 4, 0)


class Upsets:
    def __init__(self, scenario: Scenario) -> None:
        self._usual = scenario.plant.values()
        self._events = [event for event in scenario.events if isinstance(event, PlantEvent)]
        self._weights = [0.0] * len(self._events)

    def apply(self, digester: Digester, day: float) -> None:
        weights = [event.weight(day) for event in self._events]
        if weights == self._weights:
            return
        self._weights = weights
        values = dict(self._usual)
        for event in self._events:
            match event:
                case Parameter():
                    names, factor = [event.name], event.factor_on(day)
                case Feedstock():
                    names, factor = _FEEDSTOCK[event.kind], event.factor_on(day)
                case Temperature():
                    change_c = event.change_c * event.weight(day)
                    values["T_op"] += change_c
                    names, factor = _RATES, rate_factor(change_c)
            for name in names:
                values[name] *= factor
        digester.change(values)
