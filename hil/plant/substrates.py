"""The catalogue's substrates as ADM1's influent."""

import functools

from edge.config.substrates import METHANE_NM3_PER_KG_COD, SUBSTRATES
from hil.plant.names import LIQUID

FAST = "X_ch_fast"  # not one of ADM1's states: hil.site.feeders hydrolyses it
FAST_PER_D = 2.5
DEGRADABLE = ("S_ac", FAST, "X_ch", "X_pr", "X_li")
COD_PER_SOLIDS = 1.4
# Inorganic carbon, cations and anions in kmol/m³. The slurry's are the manure plant's. The silages' are this
# project's choice: no buffer, and about the potassium that such crops hold.
_SLURRY = (0.08, 0.1, 0.043)
_IONS = {
    "maize_silage": (0.0, 0.11, 0.03),
    "grass_silage": (0.0, 0.16, 0.05),
    "sugar_beet": (0.0, 0.08, 0.02),
}


@functools.cache
def influent(name: str, fast_share: float) -> dict[str, float]:
    """A tonne takes up 1 m³."""
    substrate = SUBSTRATES[name]
    cod = substrate.methane_nm3_t / METHANE_NM3_PER_KG_COD
    acids, carbohydrate, protein, fat = (cod * share for share in substrate.sources())
    degradable = acids, fast_share * carbohydrate, (1 - fast_share) * carbohydrate, protein, fat
    return {
        **dict(zip(DEGRADABLE, degradable, strict=True)),
        "X_I": max(10 * substrate.volatile_solids_percent * COD_PER_SOLIDS - cod, 0.0),
        "S_IN": substrate.ammonium_kg_t / 14,
        **dict(zip(("S_IC", "S_cat", "S_an"), _IONS.get(name, _SLURRY), strict=True)),
    }


def steady_influent(parts: list[tuple[dict[str, float], float, float]]) -> dict[str, float]:
    """ADM1's parameters for a mix of (influent, share, strength), with the fast carbohydrate as sugar."""
    mix = dict.fromkeys(LIQUID, 0.0)
    for contents, share, strength in parts:
        for name, amount in contents.items():
            mix["S_su" if name == FAST else name] += (
                share * amount * (strength if name in DEGRADABLE else 1.0)
            )
    return {f"{name}_in": amount for name, amount in mix.items()}
