import numpy as np
import pytest

from edge.units import UnitError, conversion


# Customary factors from NIST Special Publication 811: 1 ft³ = 28.31685 L, 1 US gallon = 3.785412 L.
@pytest.mark.parametrize(
    ("quantity", "spellings", "value", "expected"),
    [
        ("gas_nm3_d", "Nm3/d|Nm³/day|nm^3 per day|Nm3 d-1|m3/d|[m³/d]|m3(n)/d", 5, 5),
        ("gas_nm3_d", "Nm3/h|Nm³·h⁻¹|M3/HR", 5, 120),
        ("gas_nm3_d", "L/h|NL/h|lph", 1000, 24),
        ("gas_nm3_d", "L/min|lpm", 1, 1.44),
        ("gas_nm3_d", "mL/d|NmL/d|ML/D", 1e6, 1),
        ("gas_nm3_d", "cfm|ft3/min|cu. ft./min", 1, 40.77626),
        ("gas_nm3_d", "scfh", 1000, 26.791 * 24),
        ("gas_nm3_d", "Sm3/d", 1.0549, 1),
        ("feed_m3_d", "L/s", 1, 86.4),
        ("feed_m3_d", "gpm|gal/min|US gal/min|gallons per minute", 1, 5.450993),
        ("feed_m3_d", "igpm|imp gal/min", 1, 6.54637),
        ("feed_m3_d", "MGD", 1, 3785.412),
        ("feed_m3_d", "t/d", 3, 3),
        ("methane_percent", "%|vol%|Vol.-%|% v/v", 65, 65),
        ("methane_percent", "fraction|-|0-1", 0.65, 65),
        ("temperature_c", "°C|ºC|℃|degC|deg C|Celsius", 35, 35),
        ("temperature_c", "°F|℉|degrees F|F", 98.6, 37),
        ("temperature_c", "K|kelvin", 308.15, 35),
        ("vfa_mmol_l", "mmol/L|mM|meq/l|mmol L-1|mol m-3", 3, 3),
        ("vfa_mmol_l", "mg/L|mg/L as acetic acid|mg HAc/L|mg/l (HAc)|ppm", 600.52, 10),
        ("vfa_mmol_l", "g/L|kg/m3", 0.60052, 10),
        ("vfa_mmol_l", "gCOD/L|kg COD/m³", 0.64, 10),
        ("alkalinity_mmol_l", "mg/L|mg CaCO₃/L|mg/L as CaCO3", 5004.3, 100),
        ("cod_g_l", "mg/L|mg O2/L|mgCOD/L", 9500, 9.5),
        ("dilution_per_d", "1/h|/h|h-1|h^-1|per hour", 0.01, 0.24),
        ("ph", "pH|-", 7, 7),
        ("holder_percent", "fraction|0-1", 0.4, 40),
        ("engine_kw", "MW|MWel|MW (el)", 0.5, 500),
        ("engine_kw", "W", 500_000, 500),
        ("engine_gas_nm3_d", "Nm3/h", 250, 6000),
        ("flare_gas_nm3_d", "Nm3/h", 250, 6000),
        ("flare_on", "-|on/off", 1, 1),
    ],
)
def test_spellings(quantity, spellings, value, expected):
    for unit in spellings.split("|"):
        assert conversion(quantity, unit).apply(value) == pytest.approx(expected, rel=1e-4), unit
        assert conversion(quantity, unit).invert(expected) == pytest.approx(value, rel=1e-4), unit


def test_arrays_keep_their_gaps():
    celsius = conversion("temperature_c", "°F").apply(np.array([32, np.nan, 212]))
    np.testing.assert_allclose(celsius, [0, np.nan, 100], atol=1e-12)


def test_what_a_spelling_leaves_open_is_said():
    assert conversion("gas_nm3_d", "Nm3/h").assumption is None
    assert "0 °C" in conversion("gas_nm3_d", "m3/h").assumption
    assert "US" in conversion("feed_m3_d", "gpm").assumption


@pytest.mark.parametrize(
    ("quantity", "unit", "cure"),
    [
        ("gas_nm3_d", "m3", "Nm3/h"),
        ("engine_kw", "kWh", "kW, W"),
        ("gas_nm3_d", "kg/h", "Nm3/h"),
        ("gas_nm3_d", "", "Nm3/h"),
        ("vfa_mmol_l", "mg/L as CaCO3", "acetic"),
        ("feed_m3_d", "ML/d", "megalitres"),
    ],
)
def test_the_rest_is_refused(quantity, unit, cure):
    with pytest.raises(UnitError, match=cure):
        conversion(quantity, unit)
