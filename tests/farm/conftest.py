import pytest

from edge.config import load_config
from edge.core import Core
from edge.signals import Quality, Reading
from hil.commands import digesterd
from hil.controllers.product import poll
from hil.scenario import load_scenario
from hil.site import Site

# The built-in farm, as its farmer knows it.
FACTS = (
    *("--volume=1650", "--gas=3220", "--methane-percent=54", "--ph=7.52", "--vfa=2.6", "--temperature=38"),
    *("--stream=maize:maize_silage:12.1t/d", "--stream=grass:grass_silage:4.03t/d"),
    *("--stream=slurry:cattle_slurry:20.2t/d:measured", "--holder=2600", "--engine=500"),
    *("--timetable=Mon-Fri 6-12, 15-23", "--timetable=Sat-Sun 7-11, 16-22", "--timezone=Europe/Berlin"),
    *("--set=holder.flare_nm3_h=220", "--set=feeds.maize.hours=5-22", "--set=feeds.grass.hours=5-22"),
)


@pytest.fixture(scope="session")
def farm_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("farm") / "config.toml"
    digesterd("init", "--config", path, *FACTS)
    return path


class Farm:
    """The core on the built-in farm, with a hand on every reading. A lab result comes each day."""

    def __init__(self, path, *overrides, events=(), change=lambda config: config, **farm):
        self.scenario = load_scenario("farm").changed(
            events=events, farm=farm, lab={"every_d": 1, "delay_d": 0}
        )
        self.config = change(load_config(path, ["clock.poll_s=900", "control.mode=auto", *overrides]))
        self.site, self.core = Site(self.scenario), Core(self.config)
        self.state, self.decisions, self.rows = self.core.start(), [], []
        self.meddle = lambda streams: streams

    def poll(self, *commands, **lies):
        site, readings = self.site, poll(self.site)
        for name, lie in lies.items():
            lie = lie(site) if callable(lie) else lie
            readings.values[name] = (
                Reading(None, site.time, lie) if isinstance(lie, Quality) else Reading(lie, site.time)
            )
        _, decision = self.core.step(self.state, readings, [*site.labs, *site.commands, *commands])
        self.decisions.append(decision)
        site.advance(decision.setpoint_per_d, self.meddle(decision.streams_per_d))
        self.rows.append((site.yard.gas.flows, site.yard.feeders.flows, site.digester.truth))
        return decision

    def run(self, days, **lies):
        return [self.poll(**lies) for _ in range(round(days * 96))]

    def restart(self, estimates=True):
        parts, self.core = self.core.dump(self.state), Core(self.config)
        self.state, _ = self.core.restore(parts, estimates)

    def fed_t_d(self, name, days):
        return 1650 * sum(flows[name] for _, flows, _ in self.rows[-round(96 * days) :]) / (96 * days)

    def gas(self, field, days):
        return [getattr(flows, field) for flows, _, _ in self.rows[-round(96 * days) :]]

    @property
    def record(self):
        return next(each.record for each in reversed(self.decisions) if each.record)

    @property
    def alarms(self):
        return {alarm.code for alarm in self.decisions[-1].alarms}

    @property
    def ever_raised(self):
        return {alarm.code for each in self.decisions for alarm in each.alarms}

    @property
    def statuses(self):
        return {each.code: each.message for each in self.record.statuses}


@pytest.fixture
def farm(farm_file):
    return lambda *overrides, **more: Farm(farm_file, *overrides, **more)
