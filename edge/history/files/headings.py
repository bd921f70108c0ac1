"""What a heading means: which quantity, in which unit."""

import functools
import re
import unicodedata
from typing import NamedTuple

from edge import signals
from edge.config.history import COLUMN_NAMES
from edge.config.history import History as Options
from edge.errors import UserError
from edge.history.files.units import OWN_UNIT, conversion, is_unit, known_units
from edge.units import ALKALINITY, DILUTION, METHANE

EXPORT_COLUMNS = ("elapsed_s", "quality", "start", "commands")
_TIME_WORDS = (
    *("time", "date", "datetime", "date_time", "date_and_time", "timestamp", "time_stamp", "sample_date"),
    *("sample_time", "day", "days", "elapsed", "elapsed_time", "elapsed_days", "time_d", "time_days", "t_d"),
    *("time_utc", "datum", "zeit", "uhrzeit", "zeitstempel", "fecha", "hora", "heure"),
)
# These count only with a unit beside or under them: "Biogas (m3/h)", never "Biogas".
_WORDS = {
    signals.GAS: ("gas", "biogas", "gas_flow", "biogas_flow"),
    signals.FEED: ("feed", "feed_flow", "feed_rate"),
    DILUTION: ("dilution", "dilution_rate"),
    signals.SHARE: ("methane", "ch4", "methane_content"),
    METHANE: ("methane_flow",),
    signals.TEMPERATURE: ("temperature", "temp"),
    signals.VFA: ("vfa",),
    ALKALINITY: ("alkalinity",),
    signals.FEED_COD: ("feed_cod", "influent_cod"),
    signals.COD: ("soluble_cod",),
}
_BY_WORD = {word: name for name, words in _WORDS.items() for word in words}
_PLAIN = {name: name for name in (*COLUMN_NAMES, *EXPORT_COLUMNS) if name != "ignore"}
_PLAIN |= dict.fromkeys(_TIME_WORDS, "time")
_RUN_TOGETHER = {word.replace("_", ""): word for word in (*_PLAIN, *_BY_WORD)}
_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)


class Meaning(NamedTuple):
    name: str
    unit: str | None = None  # None for the product's own
    assumed: bool = False  # nothing states the unit


@functools.lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """Without letter case, spacing or punctuation."""
    words = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading[:200]).casefold()).strip("_")
    return _RUN_TOGETHER.get(words.replace("_", ""), words)


class Headings:
    def __init__(self, options: Options) -> None:
        self._mapped = {key(heading): name for heading, name in options.columns.items()}
        self._units = {key(column): unit for column, unit in options.units.items()}
        self.used: set[str] = set()  # the keys of the options that some file has had a use for

    def _split(self, heading: str) -> tuple[str, str]:
        """The key, and what stands in brackets after it."""
        whole, parts = key(heading), _BRACKETS.fullmatch(unicodedata.normalize("NFKC", heading[:200]).strip())
        return (key(parts[1]), parts[2].strip()) if parts else (whole, "")

    def _name(self, heading: str) -> str | None:
        whole, (stem, _) = key(heading), self._split(heading)
        found = (self._mapped.get(whole), self._mapped.get(stem), _PLAIN.get(whole), _PLAIN.get(stem))
        return next((name for name in (*found, _BY_WORD.get(stem)) if name), None)

    def is_time(self, heading: str) -> bool:
        return self._name(heading) == "time"

    def score(self, cells: list[str]) -> int:
        """The number of quantities that a row names; 0 unless time is one."""
        names = {self._name(cell) for cell in cells[:2000] if cell} - {None, "ignore"}
        return len(names) if "time" in names else 0

    @staticmethod
    def better_unit(first: str, second: str) -> str:
        """Under a heading may stand a tag name as well as a unit."""
        second = second.strip().strip("()[]").strip()
        return second if second and not is_unit(first) and (is_unit(second) or not first) else first

    def meanings(self, titles: list[str], below: list[str], file: str) -> dict[int, Meaning]:
        """By the column's index. A column that the user has named wins over one that was recognised."""
        ranked: dict[str, list[tuple[int, int]]] = {}
        names = [self._name(title) for title in titles]
        for index, (title, name) in enumerate(zip(titles, names, strict=True)):
            keys = {key(title), self._split(title)[0]}
            self.used |= keys
            if name in (None, "ignore") or (name in EXPORT_COLUMNS and not set(EXPORT_COLUMNS) <= set(names)):
                continue
            assert name is not None
            rank = 0 if keys & self._mapped.keys() else 1 if keys & _PLAIN.keys() else 2
            unit = self._stated(title, name) or self._split(title)[1] or below[index]
            if rank < 2 or conversion(name, unit):
                ranked.setdefault(name, []).append((rank, index))
        meanings: dict[int, Meaning] = {}
        for name, found in ranked.items():
            best = [index for rank, index in found if rank == min(found)[0] or name == "time"]
            if name == "time" and min(found)[0] == 0:
                best.sort(key=lambda index: (0, index) not in found)
            elif len(best) > 1 and name != "time":
                first, second = (titles[index] for index in best[:2])
                raise UserError(
                    f"{file}: two columns, {first!r} and {second!r}, both stand for {name}. "
                    "Rename one, or leave it out with --column ignore=HEADING"
                )
            meanings |= {index: self._meaning(name, titles[index], below[index], file) for index in best}
        return meanings

    def _stated(self, title: str, name: str) -> str | None:
        for each in (key(title), self._split(title)[0], name):
            if each in self._units:
                self.used.add(each)
                return self._units[each]
        return None

    def _meaning(self, name: str, title: str, below: str, file: str) -> Meaning:
        if name in EXPORT_COLUMNS:
            return Meaning(name)
        stem, bracket = self._split(title)
        choices = known_units(name)
        if stated := self._stated(title, name):
            if not conversion(name, stated):
                raise UserError(f"--unit: {stated!r} is not a unit of {name}; {choices}")
            return Meaning(name, stated)
        written = [text for text in (bracket, below) if text.strip("-")]
        unit = next((text for text in written if conversion(name, text)), None)
        if name in ("time", signals.PH):
            return Meaning(name, unit if name == "time" else None)
        if name in (key(title), stem):
            # Nm³/d under gas_nm3_d is a repeat, and m³/h is a contradiction.
            foreign = next((text for text in written if is_unit(text) and not conversion(name, text)), None)
            if foreign or (unit and conversion(name, unit) != OWN_UNIT):
                raise UserError(
                    f"{file}: {title!r} names one unit, and {foreign or unit!r} another. "
                    f"Settle it with --unit {name}=UNIT; {choices}"
                )
            return Meaning(name)
        if written and not unit:
            raise UserError(
                f"{file}: {written[0]!r}, by {title!r}, is not a known unit of {name}. "
                f"State it with --unit {name}=UNIT; {choices}"
            )
        return Meaning(name, unit, assumed=unit is None)
