"""A small catalogue of farm substrates.

Solids and methane are the guide values in mast-lfl/Biogas-potential-paper-2022. Make-up, acids, ammonium and
prices are samples in JuliusFrontzek/ad_meal_prep_control. Those marked as guesses have no source.
"""

from typing import Literal, NamedTuple

SubstrateName = Literal[
    "maize_silage", "grass_silage", "sugar_beet", "cattle_slurry", "cattle_manure", "pig_slurry"
]
COD_PER_GRAM = (1.185, 1.53, 2.88)  # of carbohydrate, protein and fat
METHANE_NM3_PER_KG_COD = 0.35
ACID_COD_PER_GRAM = 1.066


class Substrate(NamedTuple):
    """For a tonne of fresh matter."""

    volatile_solids_percent: float
    methane_nm3_t: float
    make_up: tuple[float, float, float]  # degradable carbohydrate, protein and fat; only their ratio counts
    acids_kg_t: float
    ammonium_kg_t: float  # as nitrogen
    cost_per_t: float  # in euros

    def sources(self) -> tuple[float, float, float, float]:
        """The shares of its methane that come from acids, carbohydrate, protein and fat."""
        acids = min(self.acids_kg_t * ACID_COD_PER_GRAM * METHANE_NM3_PER_KG_COD / self.methane_nm3_t, 1.0)
        parts = [grams * cod for grams, cod in zip(self.make_up, COD_PER_GRAM, strict=True)]
        carbohydrate, protein, fat = ((1 - acids) * part / sum(parts) for part in parts)
        return acids, carbohydrate, protein, fat


SUBSTRATES: dict[str, Substrate] = {
    "maize_silage": Substrate(33.9, 121, (240, 26, 8), 10, 0.76, 45),
    "grass_silage": Substrate(25.2, 79, (200, 42, 8), 10, 1.57, 31),
    "sugar_beet": Substrate(18.5, 64, (160, 10, 1), 10, 0.07, 52),  # the make-up is a guess
    "cattle_slurry": Substrate(7.0, 16, (21, 13, 2), 4.5, 1.3, 5),
    "cattle_manure": Substrate(18.8, 38, (21, 13, 2), 4.5, 1.3, 5),  # guessed as the slurry, from make-up on
    "pig_slurry": Substrate(3.5, 8, (9, 11, 2.5), 4.5, 1.3, 5),  # likewise, from the acids on
}
