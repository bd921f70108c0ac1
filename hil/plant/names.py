"""The names of ADM1's states and outputs, for code that must not import CasADi."""

from typing import NamedTuple

ACIDS = {"S_va": 208, "S_bu": 160, "S_pro": 112, "S_ac": 64}  # kgCOD/kmol
SUBSTRATES = ("S_su", "S_aa", "S_fa", *ACIDS)
SOLIDS = ("X_xc", "X_ch", "X_pr", "X_li")
GROUPS = ("su", "aa", "fa", "c4", "pro", "ac", "h2")
BIOMASS = tuple(f"X_{group}" for group in GROUPS)
LIQUID = (*SUBSTRATES, "S_h2", "S_ch4", "S_IC", "S_IN", "S_I", *SOLIDS, *BIOMASS, "X_I", "S_cat", "S_an")
# pH is algebraic: its equation is the charge balance. The stepper expects it last.
STATES = (*LIQUID, "S_gas_h2", "S_gas_ch4", "S_gas_co2", "pH")


class Truth(NamedTuple):
    """What the digester really does. A field that the product reads or estimates has the product's name."""

    methane_nm3_d: float
    gas_nm3_d: float  # dry
    methane_percent: float
    ph: float
    temperature_c: float
    vfa_mmol_l: float  # AM2's S2
    alkalinity_mmol_l: float  # bicarbonate plus VFA, AM2's Z
    cod_g_l: float  # soluble, with VFA and inerts
    acidogens_g_l: float  # AM2's X1
    biomass_g_l: float  # AM2's X2
    substrate_g_l: float  # AM2's S1
    carbon_mmol_l: float  # AM2's C

    def am2(self) -> tuple[float, ...]:
        """(X1, X2, S1, S2, Z, C)"""
        biology = (self.acidogens_g_l, self.biomass_g_l, self.substrate_g_l)
        return (*biology, self.vfa_mmol_l, self.alkalinity_mmol_l, self.carbon_mmol_l)
