"""What a heading means: which quantity, in which unit; or which part it plays in the table."""

import fnmatch
import functools
import glob
import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import IntEnum
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeVar

from edge import signals, units
from edge.config.feeds import Feed
from edge.config.history import BY_STREAM, Kind
from edge.config.history import History as Options
from edge.errors import UserError
from edge.history.files import gas_side_words, hints, words
from edge.history.files.units import (
    OWN_UNIT,
    QUANTITIES,
    TOTALS,
    conversion,
    is_unit,
    known_units,
    unit_in_suffix,
)
from edge.history.files.words import EXPORT_COLUMNS, key

_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_ROLES = {word: part for part, each in words.DATE_PARTS.items() for word in each - words.TAG}
_ROLES |= dict.fromkeys(words.VALUE, "value") | dict.fromkeys(words.QUALITY | words.STATUS, "quality")
# Many logs can do without these, so a doubt about one of them stops nothing.
_EXTRAS = (units.FOS, units.TAC, units.FOS_TAC, units.VOLATILE_SOLIDS, *signals.GAS_SIDE)

Setting = TypeVar("Setting")


class Rank(IntEnum):
    """How a column came by its meaning. Of two for one quantity, the one that comes first here is taken."""

    NAMED = 0  # by the user
    PLAIN = 1  # gas_nm3_d
    WORD = 2  # Biogas (m3/h)
    LOOSE = 3  # Biogas production m3/h
    STREAM = 4  # Feed 2 (m3/h)
    BARE = 5  # Biogas


class Meaning(NamedTuple):
    name: str  # a quantity, a flow's also for its total; or a part such as "time" or "quality"
    unit: str | None = None  # None for the product's own
    assumed: bool = False  # nothing states the unit
    rank: Rank = Rank.PLAIN
    says: Literal["", "total", "counter", "dose"] = ""  # a total may also be one row's
    stream: str = ""
    lab: bool = False
    kind: Kind | None = None  # as the user has stated it
    optional: bool = False  # a column that nobody asked for: if it makes no sense, it is left out

    def with_unit(self, unit: str) -> "Meaning":
        """Once a setting or the cells have told what the heading does not."""
        rank = self.rank if self.rank != Rank.BARE else Rank.STREAM if self.stream else Rank.LOOSE
        return self._replace(unit=unit, assumed=False, rank=rank)

    @property
    def is_amount(self) -> bool:
        found = conversion(self.name, self.unit) if self.unit else None
        return found.amount if found else self.says == "counter"


@functools.lru_cache(maxsize=4096)
def _split(heading: str) -> tuple[str, str]:
    """The heading without what stands in brackets after it, and that."""
    text = unicodedata.normalize("NFKC", heading[:200]).strip()
    parts = _BRACKETS.fullmatch(text)
    return (parts[1], parts[2].strip()) if parts else (text, "")


def _spellings(heading: str) -> list[str]:
    """The keys by which the user may speak of a column."""
    stem = key(_split(heading)[0])
    return [key(heading), stem, re.sub(r"^sensor_|_value_?y?$|^column_(?=\d+$)", "", stem)]


def _plain(heading: str) -> str:
    """The product's own name, if the heading is one. It may end in a stream's, as in feed_m3_d.whey."""
    own = re.fullmatch(r"(\w+)\.([\w-]{1,40})", _split(heading)[0])
    if own and own[1].lower() in BY_STREAM:
        return f"{own[1].lower()}.{own[2]}"
    return next(filter(None, map(words.PLAIN.get, _spellings(heading))), "")


def _of_name(text: str, rank: Rank) -> Meaning:
    name, _, stream = text.partition(".")
    if name in signals.COUNTERS:
        return Meaning(signals.COUNTERS[name], rank=rank, says="counter", stream=stream)
    plain = name.removeprefix(words.LAB_PREFIX)
    return Meaning(plain, rank=rank, stream=stream, lab=plain != name)


@functools.lru_cache(maxsize=4096)
def _recognised(heading: str, below: str) -> Meaning | None:
    """By its words alone. `below` is the unit that stands under the heading, if any."""
    if name := _plain(heading):
        return _of_name(name, Rank.PLAIN)
    stem, bracket = _split(heading)
    if role := _ROLES.get(key(stem)):
        return Meaning(role)
    for name, known in words.QUANTITY.items():
        if not any(word.partition("_")[0] in key(stem) for word in known):
            continue
        unit = bracket or below
        rest, unit = (stem, unit) if unit.strip("-") else unit_in_suffix(name, stem) or (stem, "")
        if unit and not conversion(name, unit):
            continue
        parts = key(rest).split("_")
        extra = words.FILLER | (words.TOTAL | words.DOSE if name in TOTALS else frozenset())
        core = [part for part in parts if part not in extra]
        says: Literal["", "total", "dose"] = (
            "dose" if words.DOSE & {*parts} else "total" if words.TOTAL & {*parts} else ""
        )
        if key("_".join(core)) in known:
            exact = key(stem) in known and not (name == units.METHANE and key(stem) != "methane_flow")
            stated = unit or name in (signals.PH, units.FOS_TAC)
            return Meaning(
                name, rank=(Rank.WORD if exact else Rank.LOOSE) if stated else Rank.BARE, says=says
            )
        others = [part for part in core if part != "feed"]
        if name == signals.FEED and len(others) < len(core) and all(map(_tells_a_stream, others)):
            return Meaning(name, rank=Rank.STREAM if unit else Rank.BARE, says=says, stream="_".join(others))
    return _of_the_gas_side(stem, bracket or below)


def _of_the_gas_side(stem: str, written: str) -> Meaning | None:
    """The unit tells an engine's power from its gas. Engines that have numbers add up."""
    for name in signals.GAS_SIDE:
        rest, unit = (stem, written) if written.strip("-") else unit_in_suffix(name, stem) or (stem, "")
        if unit and not conversion(name, unit):
            continue
        if (number := gas_side_words.number_in(name, rest, bool(unit))) is not None:
            rank = (Rank.STREAM if number else Rank.WORD) if unit or name == signals.FLARE else Rank.BARE
            says: Literal["", "total"] = "total" if words.TOTAL & {*key(rest).split("_")} else ""
            return Meaning(name, rank=rank, says=says, stream=number)
    return None


def _tells_a_stream(word: str) -> bool:
    return word in words.STREAM or word.isdigit() or len(word) == 1


class Headings:
    def __init__(self, options: Options, feeds: Mapping[str, Feed] = MappingProxyType({})) -> None:
        self.options = options
        self._streams = {name: each for name, each in feeds.items() if each.controlled or each.substrate}
        self._mapped = {key(heading): name for heading, name in options.columns.items()}
        self._units = {key(column): unit for column, unit in options.units.items()}
        self._kinds = {key(column): kind for column, kind in options.kinds.items()}
        self.used: set[str] = set()  # the keys of the options that some file has had a use for

    def named(self, title: str, titles: Sequence[str] = ()) -> str | None:
        """What the user has said a column is. A * stands for any text, unless a heading has it itself."""
        if name := next(filter(None, map(self._mapped.get, _spellings(title))), None):
            return name
        if words.beside(title, words.TIME | words.QUALITY | words.STATUS) is None:
            for pattern, name in self.options.columns.items():
                wild = "*".join(map(glob.escape, pattern.casefold().split("*")))
                if "*" in pattern and pattern not in titles and fnmatch.fnmatchcase(title.casefold(), wild):
                    self.used.add(key(pattern))
                    return name
        return None

    def found(self, titles: Sequence[str], below: Sequence[str]) -> dict[int, Meaning]:
        found = {}
        for index, title in enumerate(titles):
            if not title:
                continue
            if name := self.named(title, titles):
                found[index] = _of_name(name, Rank.NAMED)
            elif meaning := (
                self._of_a_stream(title, below[index])
                or _recognised(title, below[index])
                or self._with_stated_unit(title)
            ):
                found[index] = meaning
            elif re.fullmatch(r"(time|timestamp)_?\d+", key(title)):
                found[index] = Meaning("time", rank=Rank.LOOSE)
            elif words.beside(title, words.QUALITY | words.STATUS):
                found[index] = Meaning("quality")
            elif (stem := words.beside(title, words.TIME)) and any(
                words.begins(other, stem) and not words.beside(other, words.TIME) for other in titles
            ):
                found[index] = Meaning("time", rank=Rank.LOOSE)
        return found

    def _of_a_stream(self, title: str, below: str) -> Meaning | None:
        """On a farm, "Maize silage (t)" is the stream maize: its name, perhaps its substrate, and a unit."""
        if not self._streams or _plain(title):
            return None
        stem, unit = _split(title)
        stem, unit = (
            (stem, unit or below) if unit or below else unit_in_suffix(signals.FEED, stem) or (stem, "")
        )
        if not (unit and conversion(signals.FEED, unit)):
            return None
        parts = {*key(stem).split("_")}
        for name, feed in sorted(self._streams.items(), key=lambda each: -len(each[0])):
            own, substrate = {*key(name).split("_")}, {*(feed.substrate or "").split("_")}
            if own <= parts <= own | substrate | words.FILLER | words.TOTAL | words.DOSE | {"feed", "fed"}:
                return Meaning(signals.FEED, rank=Rank.STREAM, stream=name)
        return None

    def _with_stated_unit(self, title: str) -> Meaning | None:
        """A known word beside a unit that is not known, which the user has put right."""
        meaning = _recognised(_split(title)[0], "")
        return meaning if meaning and self._setting(self._units, title, meaning) else None

    def quantities(self, cells: Sequence[str]) -> int:
        """How many of them these headings or tags name."""
        return len({each.name for each in self.found(cells, [""] * len(cells)).values()} & {*QUANTITIES})

    def score(self, cells: list[str]) -> int:
        """How much a row looks like the headings: 0 without a time, and 2 or more with something to read."""
        cells = [cell.strip() for cell in cells[:2000] if any(map(str.isalpha, cell)) or len(cell) > 2]
        names = {each.name for each in self.found(cells, [""] * len(cells)).values()}
        return 1 + len(names & {*QUANTITIES, "value", "elapsed_s"}) if names & {"time", "year"} else 0

    @staticmethod
    def better_unit(first: str, second: str) -> str:
        """Under a heading may stand a tag name as well as a unit."""
        second = second.strip().strip("()[]").strip()
        return second if second and not is_unit(first) and (is_unit(second) or not first) else first

    def meanings(self, titles: Sequence[str], below: Sequence[str], file: str) -> dict[int, Meaning]:
        """By the column's index. A column that the user has named wins over one that was recognised."""
        self.used.update(spelling for title in titles for spelling in _spellings(title))
        found = self.found(titles, below)
        exported = {*EXPORT_COLUMNS} <= {each.name for each in found.values()}
        meanings = {}
        for index, meaning in found.items():
            if meaning.name in QUANTITIES:
                rivals = [each.rank for each in found.values() if each.name == meaning.name]
                if meaning.rank == Rank.NAMED or Rank.NAMED not in rivals:
                    meanings[index] = self._with_unit(meaning, titles[index], below[index], file)
            elif meaning.name == "time":
                meanings[index] = self._with_unit(meaning, titles[index], below[index], file)
            elif meaning.name in ("tag", "value", "unit", "quality", *words.DATE_PARTS) or exported:
                meanings[index] = meaning
        meanings = {index: each for index, each in meanings.items() if each.name != "ignore"}
        return self._without_rivals(meanings, titles, file)

    def _without_rivals(
        self, meanings: dict[int, Meaning], titles: Sequence[str], file: str
    ) -> dict[int, Meaning]:
        """A flow and its total are both kept, since either may turn out to be empty."""
        slots: dict[tuple[str, str, bool, bool], list[int]] = {}
        for index, each in meanings.items():
            if each.name in QUANTITIES:
                total = each.is_amount or (each.assumed and each.says == "total")
                stream = each.stream if each.rank == Rank.PLAIN else ""
                slots.setdefault((each.name, stream, each.lab, total), []).append(index)
        for (name, stream, lab, is_amount), indices in slots.items():
            rank = min(meanings[index].rank for index in indices)
            best = [index for index in indices if meanings[index].rank == rank]
            flows = [meanings[i].rank for i in slots.get((name, stream, lab, False), []) if i in meanings]
            spare = is_amount and rank != Rank.NAMED and min(flows, default=Rank.BARE) < Rank.STREAM
            optional = rank == Rank.BARE or spare or (name in _EXTRAS and rank != Rank.NAMED)
            streams = all(meanings[index].stream for index in best)
            if len(best) > 1 and rank != Rank.NAMED and not streams and not self.options.merge:
                if not optional:
                    raise hints.two_columns(file, name, [titles[index] for index in best])
                best = []
            for index in indices:
                if index in best:
                    meanings[index] = meanings[index]._replace(optional=optional)
                else:
                    del meanings[index]
        return meanings

    def _setting(self, settings: Mapping[str, Setting], title: str, meaning: Meaning) -> Setting | None:
        total = "" if meaning.name in signals.GAS_SIDE else TOTALS.get(meaning.name, "")
        names = [key(f"{meaning.name}.{meaning.stream}"), meaning.name, total]
        if meaning.says == "counter":
            names.reverse()
        elif meaning.lab:
            names.insert(0, words.LAB_PREFIX + meaning.name)
        for each in (*_spellings(title), *names):
            if each in settings:
                self.used.add(each)
                return settings[each]
        return None

    def _with_unit(self, meaning: Meaning, title: str, below: str, file: str) -> Meaning:
        name, (stem, bracket) = meaning.name, _split(title)
        meaning, choices = (
            meaning._replace(kind=self._setting(self._kinds, title, meaning)),
            known_units(name),
        )
        if stated := self._setting(self._units, title, meaning):
            if not conversion(name, stated):
                raise UserError(f"--unit: {stated!r} is not a unit of {name}; {choices}")
            return meaning.with_unit(stated)
        written = [text for text in (bracket, below) if text.strip("-")]
        unit = next((text for text in written if conversion(name, text)), None)
        if name in ("time", signals.PH, units.FOS_TAC, signals.FLARE):
            return meaning._replace(unit=unit if name == "time" else None)
        plain = _plain(title).partition(".")[0]
        if _of_name(plain, Rank.PLAIN).name == name:
            # Nm³/d under gas_nm3_d is a repeat, and m³/h is a contradiction.
            own = OWN_UNIT._replace(amount=plain in signals.COUNTERS)
            foreign = next((text for text in written if is_unit(text) and not conversion(name, text)), None)
            if foreign or (unit and conversion(name, unit) != own):
                raise UserError(
                    f"{file}: {title!r} names one unit, and {foreign or unit!r} another. "
                    f"Settle it with --unit {name}=UNIT; {choices}"
                )
            if own.amount and unit and meaning.rank != Rank.NAMED:  # "Feed total (m3)" may be a day's total
                return meaning._replace(says="total", unit=unit, rank=Rank.LOOSE)
            return meaning._replace(says="counter") if own.amount else meaning
        if unit is None and (suffix := unit_in_suffix(name, stem)):
            unit = suffix[1]
        if written and not unit:
            raise UserError(
                f"{file}: {written[0]!r}, by {title!r}, is not a known unit of {name}. "
                f"State it with --unit {name}=UNIT; {choices}"
            )
        parts = {*key(title).split("_")}
        says = meaning.says or ("dose" if parts & words.DOSE else "total" if parts & words.TOTAL else "")
        return meaning._replace(unit=unit, assumed=unit is None, says=says)
