"""AM2 (Bernard et al. 2001), with the symbols and equation numbers of Azúa Poblete 2025.

The state is (X1, X2, S1, S2), or with (Z, C) appended; each function takes either where it can. Gas flows
are in mmol per litre of digester and day. k7, kd, kZ, kN and kA are additions that let the model follow a
real digester more closely; at zero it is the thesis's.
"""

from types import SimpleNamespace

import casadi as ca

from edge.models.am2_names import ACETIC_COD_G_PER_MMOL, PARAMETERS
from edge.models.balance import INTEGRATORS, Balance, Expr, derivative, saturated_root

KA_ACETIC = 1.74e-5  # mol/L
AMMONIA_ITERATIONS = 6

Parameters = SimpleNamespace


def parameters(vector: Expr) -> Parameters:
    """Name the entries of a vector that is in the order of PARAMETERS."""
    p = Parameters(**{name: vector[i] for i, name in enumerate(PARAMETERS)})
    # Z·B/CO₂ of a healthy digester on this feed: no acids, and 40 % CO₂ in the gas.
    p.usual_ammonia = (p.Zin + p.kN * p.S1in / p.k1) ** 2 / (0.4 * p.kH * p.PT)
    return p


def disturbed(p: Parameters, strength: Expr = 1, activity: Expr = 1, alkalinity: Expr = 1) -> Parameters:
    """With factors on the feed's organics, the methanogens' rate and the feed's alkalinity."""
    changes = {
        "S1in": p.S1in * strength,
        "S2in": p.S2in * strength,
        "mu2max": p.mu2max * activity,
        "Zin": p.Zin * alkalinity,
        "kN": p.kN * alkalinity,
    }
    return Parameters(**(vars(p) | changes))


def bypassed(p: Parameters, share: Expr) -> Parameters:
    """With this share of the acidogens' acids turned to gas at once, without passing through S2."""
    fast = share * p.k2
    changes = {"k2": p.k2 - fast, "k7": p.k7 + fast * p.k6 / p.k3, "k4": p.k4 + fast * p.k5 / p.k3}
    return Parameters(**(vars(p) | changes))


def mu1(S1: Expr, p: Parameters) -> Expr:
    return p.mu1max * S1 / (p.kS1 + S1)  # 3.64


def mu2(S2: Expr, p: Parameters) -> Expr:
    return p.mu2max * S2 / (p.kS2 + S2 + S2**2 / p.kI2)  # 3.65


def ammonia_factor(x: Expr, p: Parameters) -> Expr:
    """Free ammonia's hold on the methanogens, against its usual level. The four-state form knows of none.

    This is ADM1's 1/(1 + NH₃/KI). In sludge and manure most alkalinity is ammonium, so NH₃ goes as Z/H⁺.
    """
    if (len(x) if isinstance(x, list) else x.shape[0]) < 6:
        return 1
    ammonia = x[4] * bicarbonate(x[3], x[4], p) / ca.fmax(dissolved_co2(x, p), 0.05 * p.kH * p.PT)
    return 1 / (1 + p.kA * (ammonia / p.usual_ammonia - 1))


def methane(x: Expr, p: Parameters) -> Expr:
    X1, X2, S1, S2 = (x[i] for i in range(4))
    return p.k6 * mu2(S2, p) * ammonia_factor(x, p) * X2 + p.k7 * mu1(S1, p) * X1  # 3.62


def _undissociated(S2: Expr, p: Parameters) -> Expr:
    """Undissociated acid times bicarbonate, for a gas that is half CO₂."""
    return S2 * p.kH * p.PT / 2 * p.kb / KA_ACETIC


def bicarbonate(S2: Expr, Z: Expr, p: Parameters) -> Expr:
    """The paper's Z − S2, less the acid that stays undissociated, which keeps it positive when sour."""
    return (Z - S2 + ca.sqrt((Z - S2) ** 2 + 4 * _undissociated(S2, p))) / 2


def alkalinity(S2: Expr, B: Expr, p: Parameters) -> Expr:
    """The Z that has the bicarbonate B."""
    return B + S2 - _undissociated(S2, p) / B


def dissolved_co2(x: Expr, p: Parameters) -> Expr:
    return x[5] - bicarbonate(x[3], x[4], p)


def _stripping(x: Expr, p: Parameters) -> tuple[Expr, Expr]:
    """The CO₂ flow qC (Bernard et al. 2001), and its derivative by C."""
    CO2, qM = dissolved_co2(x, p), methane(x, p)
    phi = CO2 + p.kH * p.PT + qM / p.kLa  # 3.61
    root = ca.sqrt(ca.fmax(phi**2 - 4 * p.kH * p.PT * CO2, 1e-12))
    PC = (phi - root) / (2 * p.kH)
    return p.kLa * (CO2 - p.kH * PC), p.kLa * (1 + (phi - 2 * p.kH * p.PT) / root) / 2


def carbon_dioxide(x: Expr, p: Parameters) -> Expr:
    return _stripping(x, p)[0]


def biogas(x: Expr, p: Parameters) -> Expr:
    """Methane and CO₂. A gas meter never sees the liquid take CO₂ back, though the model may."""
    qM = methane(x, p)
    return qM + ca.fmax(carbon_dioxide(x, p), 0.02 * qM)


def ph(x: Expr, p: Parameters) -> Expr:
    return -ca.log10(p.kb * ca.fmax(dissolved_co2(x, p), 1e-6) / bicarbonate(x[3], x[4], p))  # 3.63


def soluble_cod(x: Expr, p: Parameters) -> Expr:
    """What a lab finds, in g/L, with the acids counted as acetic."""
    return x[2] + ACETIC_COD_G_PER_MMOL * x[3] + p.SI


def feed_cod(p: Parameters) -> Expr:
    return p.S1in + ACETIC_COD_G_PER_MMOL * p.S2in + p.SI


def balances(x: list[Expr], D: Expr, p: Parameters) -> dict[int, Balance]:
    X1, X2, S1, S2 = x[:4]
    active = ammonia_factor(x, p) * X2
    r1, r2 = mu1(S1, p) * X1, mu2(S2, p) * active
    terms = {
        2: Balance(D * p.S1in, D, p.k1 * p.mu1max * X1, p.kS1),  # 3.57
        3: Balance(D * p.S2in + p.k2 * r1, D, p.k3 * p.mu2max * active, p.kS2 + S2**2 / p.kI2),  # 3.58
    }
    if len(x) == 6:
        qC, slope = _stripping(x, p)
        terms[4] = Balance(D * p.Zin + p.kN * r1, D + p.kZ * r1 / x[4])  # 3.59
        terms[5] = Balance(D * p.Cin + p.k4 * r1 + p.k5 * r2, D, transfer=qC, transfer_slope=slope)  # 3.60
    terms[0] = Balance(r1, p.alpha * D + p.kd)  # 3.55
    terms[1] = Balance(r2, p.alpha * D + p.kd)  # 3.56
    return terms


def rhs(x: Expr, D: Expr, p: Parameters) -> Expr:
    return derivative(lambda states: balances(states, D, p), x)


def step(x: Expr, D: Expr, p: Parameters, h: Expr, integrator: str = "implicit") -> Expr:
    """The state after h days; x is an SX column."""
    return INTEGRATORS[integrator](lambda states: balances(states, D, p), x, h)


def steady_state(D: Expr, p: Parameters, states: int = 6) -> Expr:
    """The working steady state. Where D would wash a population out, that of the nearest D that does not."""
    factor = 1
    # Ammonia and the acids depend on each other through pH; damped substitution settles them.
    for _ in range(AMMONIA_ITERATIONS if states == 6 else 0):
        factor = 0.4 * factor + 0.6 * ammonia_factor(_balanced(D, disturbed(p, activity=factor), 6), p)
    return _balanced(D, disturbed(p, activity=factor), states)


def _balanced(D: Expr, p: Parameters, states: int) -> Expr:
    mu = p.alpha * D + p.kd
    m1 = ca.fmin(mu, 0.99 * mu1(p.S1in, p))
    S1 = p.kS1 * m1 / (p.mu1max - m1)
    r1 = D * (p.S1in - S1) / p.k1
    acids = p.S2in + p.k2 / p.k1 * (p.S1in - S1)
    m2 = ca.fmin(mu, 0.99 * mu2(ca.fmin(acids, ca.sqrt(p.kS2 * p.kI2)), p))
    S2 = 2 * m2 * p.kS2 / (p.mu2max - m2 + ca.sqrt((p.mu2max - m2) ** 2 - 4 * m2**2 * p.kS2 / p.kI2))
    r2 = D * (acids - S2) / p.k3
    x = ca.vertcat(r1 / m1, r2 / m2, S1, S2)
    if states == 4:
        return x
    Z = ca.fmax(p.Zin + (p.kN - p.kZ) * r1 / D, 0.05 * p.Zin)
    B, qM = bicarbonate(S2, Z, p), methane(x, p)
    carbon = ca.fmax(D * (p.Cin - B) + p.k4 * r1 + p.k5 * r2, 0.01 * qM)
    qC = saturated_root(carbon, 1 + D / p.kLa, D * p.kH * p.PT, qM)
    return ca.vertcat(x, Z, B + p.kH * p.PT * qC / (qC + qM) + qC / p.kLa)
