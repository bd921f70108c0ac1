"""The words that headings are made of, as `key` spells them."""

import functools
import re
import unicodedata

from edge import signals, units
from edge.history.files.units import QUANTITIES


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


EXPORT_COLUMNS = ("elapsed_s", "quality", "start", "commands")
TIME = word_set(
    "time date datetime date_time date_and_time timestamp time_stamp sample_date sample_time day days "
    "elapsed elapsed_time elapsed_days time_d time_days t_d time_utc datum zeit uhrzeit zeitstempel "
    "fecha hora heure last_changed time_string"
)
DATE_PARTS = {
    "year": word_set("year yr yyyy jahr año ano année annee"),
    "month": word_set("month mon mo monat mes mois"),
    "day": word_set("day dd día dia jour tag"),
    "day_of_year": word_set("day_of_year doy julian_day"),
    "hour": word_set("hour hr hh hour_ending stunde"),
    "minute": word_set("minute min minuto"),
    "second": word_set("second sec ss sekunde segundo"),
}
# The columns of a long table, which has a row for each value of each tag.
TAG = word_set("tag tagname tag_name tag_id series entity_id variable var_name parameter signal field metric")
VALUE = word_set("value valuey val var_value state reading result wert messwert valor valeur")
UNIT = word_set("unit units uom unit_of_measurement einheit")

QUALITY = word_set("quality qual qc flag flags valid validity quality_code qualität")
STATUS = word_set("status status_code")  # may as well tell whether a pump runs
DIGESTER = word_set("digester digestor reactor fermenter fermentor tank plant site unit")
NUMBERING = word_set("id no nr name number")

# These count with a unit beside them. Without one, only if the values fit the configured plant.
QUANTITY = {
    signals.GAS: word_set("gas biogas gas_flow biogas_flow"),
    signals.FEED: word_set("feed feed_flow feed_rate"),
    units.DILUTION: word_set("dilution dilution_rate"),
    signals.SHARE: word_set("methane ch4 methane_content"),
    units.METHANE: word_set("methane_flow methane ch4 ch4_flow"),
    signals.PH: word_set("ph"),
    signals.TEMPERATURE: word_set("temperature temp"),
    signals.VFA: word_set("vfa"),
    units.ALKALINITY: word_set("alkalinity alk"),
    signals.FEED_COD: word_set("feed_cod influent_cod"),
    signals.COD: word_set("soluble_cod"),
    units.FOS: word_set("fos"),
    units.TAC: word_set("tac"),
    units.FOS_TAC: word_set("fos_tac_ratio"),
    units.VOLATILE_SOLIDS: word_set("volatile_solids vs feed_vs feed_volatile_solids"),
}
# What may stand beside those, and leave the quantity the same.
TOTAL = word_set("total totals totalizer totaliser counter cumulative cum accumulated sum today meter")
DOSE = word_set("dose doses dosed batch")
FILLER = word_set("sensor in per daily amount production produced reading value valuey pv")
# Beside "feed", these tell one stream from another. So does a number, or a single letter.
STREAM = word_set(
    "slurry manure dung litter maize corn silage grass beet straw grain whey sludge primary secondary "
    "activated waste food fat grease glycerol liquid liquids solid solids pump line stream"
)

LAB_PREFIX = "lab_"
PLAIN = {name: name for name in (*QUANTITIES, *signals.COUNTERS, *EXPORT_COLUMNS)}
PLAIN |= {
    LAB_PREFIX + name: LAB_PREFIX + name
    for name in (signals.VFA, signals.COD, units.ALKALINITY, units.FOS_TAC, units.VOLATILE_SOLIDS)
}
PLAIN |= dict.fromkeys(TIME, "time")
_RUN_TOGETHER = {
    word.replace("_", ""): word for word in sorted({*PLAIN, *TAG, *VALUE}.union(*QUANTITY.values()))
}


@functools.lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """Without letter case, spacing or punctuation."""
    words = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading[:200]).casefold()).strip("_")
    return _RUN_TOGETHER.get(words.replace("_", ""), words)


def beside(heading: str, words: frozenset[str]) -> str | None:
    """The rest of a heading that ends or begins with one of `words`: `ft201` of `FT201 Time`."""
    parts = key(heading).split("_")
    for size in (2, 1):
        if len(parts) > size and "_".join(parts[-size:]) in words:
            return key("_".join(parts[:-size]))
        if len(parts) > size and "_".join(parts[:size]) in words:
            return key("_".join(parts[size:]))
    return None


def begins(heading: str, stem: str) -> bool:
    return f"{key(heading)}_".startswith(f"{stem}_")
