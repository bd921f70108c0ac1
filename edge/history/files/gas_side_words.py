"""The headings of a gas holder, an engine and a flare. They are put together too freely for a list."""

from typing import NamedTuple

from edge import signals
from edge.history.files import words
from edge.history.files.units import TOTALS
from edge.history.files.words import word_set


class Phrase(NamedTuple):
    subjects: frozenset[str]  # one of these must stand in the heading
    beside: frozenset[str]  # and no other word but these
    telling: frozenset[str] | None = None  # without a unit, one of these is needed too


_ENGINE = word_set("engine engines chp bhkw genset generator cogen gasmotor")
_FLARE = word_set("flare flared fackel gasfackel notfackel")
_BURNED = word_set("gas biogas consumption consumed use used usage gasverbrauch verbrauch gasmenge")
_FLOW = _BURNED | word_set("flow rate volume to by zum zur durchfluss")
_POWER = word_set(
    "power output electric electrical electricity energy el active generated generation "
    "leistung wirkleistung istleistung elektrische strom stromerzeugung stromproduktion arbeit"
)
PHRASES = {
    signals.HOLDER: Phrase(
        word_set("holder gasholder gasometer gasspeicher gasspeicherfüllstand gasfüllstand gasstorage"),
        word_set("gas biogas level fill filling füllstand fuellstand fullstand füllgrad"),
    ),
    signals.POWER: Phrase(_ENGINE, _POWER),
    signals.ENGINE_GAS: Phrase(_ENGINE, _FLOW, _BURNED),
    signals.FLARE: Phrase(_FLARE, word_set("on state status running active ein an betrieb")),
    signals.FLARE_GAS: Phrase(_FLARE, _FLOW),
}
# A switch, as loggers spell it.
SWITCH = dict.fromkeys(word_set("on true yes running ein an ja wahr"), "1")
SWITCH |= dict.fromkeys(word_set("off false no stopped aus nein falsch"), "0")


def number_in(name: str, heading: str, has_unit: bool) -> str | None:
    """None unless the heading, without its unit, is one of that quantity. Else the engine's number, or ""."""
    phrase, text = PHRASES[name], words.key(heading)
    for store in ("gas_storage", "gas_store", "gas_level"):
        text = text.replace(store, "gas_holder")
    parts = {*text.split("_")}
    numbers = {part for part in parts if part.isdigit() and len(part) < 3}
    rest = parts - phrase.subjects - phrase.beside - words.FILLER - numbers
    if name in TOTALS:
        rest -= words.TOTAL
    if rest or not parts & phrase.subjects or len(numbers) > (name in TOTALS):
        return None
    return "".join(numbers) if has_unit or phrase.telling is None or parts & phrase.telling else None
