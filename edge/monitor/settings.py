"""The part of the configuration that the monitor reads. The rest of the file may be absent, or anything."""

from collections.abc import Sequence
from pathlib import Path

from edge.config import Config
from edge.config.base import Section
from edge.config.loading import find_config, read_settings, validate
from edge.config.monitor import Monitor
from edge.config.service import Mqtt, Storage


class Settings(Section):
    mqtt: Mqtt = Mqtt()
    monitor: Monitor = Monitor()
    storage: Storage = Storage()

    @property
    def history_dir(self) -> Path:
        return self.monitor.dir or self.storage.dir / "monitor"


def load_settings(path: Path | None, overrides: Sequence[str]) -> Settings:
    path = find_config(path)
    # Only the service's own tables are passed over: a misspelt [mqt] is still an error.
    others = Config.model_fields.keys() - Settings.model_fields.keys()
    tables = {name: table for name, table in read_settings(path, overrides).items() if name not in others}
    storage = tables.get("storage")
    tables["storage"] = {"dir": storage["dir"]} if isinstance(storage, dict) and "dir" in storage else {}
    return validate(Settings, tables, path)
