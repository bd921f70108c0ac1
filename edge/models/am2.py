"""AM2 (Bernard et al. 2001), with the symbols and equation numbers of Azúa Poblete 2025.

The state is (X1, X2, S1, S2), or with (Z, C) appended, or with (H, S3) after those; each function takes any
of these where it can. Gas flows are in mmol per litre of digester and day. k7, kd, kZ, kN, kA, fp and kT are
additions that let the model follow a real digester more closely; at zero it is the thesis's.

fp·H is the solids that wait for hydrolysis, as in AM2HN (Hassam, Ficara, Leva and Harmand 2015). S3 is slow
acids such as propionate: S3in of them come from a litre of digested feed, and pass into S2 at the rate ks.
"""

from types import SimpleNamespace

import casadi as ca

from edge.models.am2_names import ACETIC_COD_G_PER_MMOL, PARAMETERS
from edge.models.balance import INTEGRATORS, Balance, Expr, derivative, saturated_root

KA_ACETIC = 1.74e-5  # mol/L
AMMONIA_ITERATIONS = 6
# For each degree near 35 °C, from ADM1's enthalpies: ammonium's and carbonic acid's dissociation, and Henry's
# constant for CO₂.
AMMONIUM_PER_C, CARBONATE_PER_C, HENRY_PER_C = 0.066, 0.010, -0.025
WARMER_GAINS_C = 3.0  # a digester is run near its best temperature, so more heat than this speeds nothing up

Parameters = SimpleNamespace


def parameters(vector: Expr) -> Parameters:
    """Name the entries of a vector that is in the order of PARAMETERS."""
    p = Parameters(**{name: vector[i] for i, name in enumerate(PARAMETERS)})
    # Z·B/CO₂ of a healthy digester on this feed: no acids, and 40 % CO₂ in the gas.
    p.usual_ammonia = (p.Zin + p.kN * p.S1in / p.k1) ** 2 / (0.4 * p.kH * p.PT)
    p.S3in, p.ks = 0, 0
    return p


def _size(x: Expr) -> int:
    return len(x) if isinstance(x, list) else int(x.shape[0])


def warmed(p: Parameters, change_c: Expr) -> Parameters:
    """So many degrees over T0."""
    faster = ca.exp(p.kT * ca.fmin(change_c, WARMER_GAINS_C))
    changes = {name: getattr(p, name) * faster for name in ("mu1max", "mu2max", "kh")}
    changes |= {"kH": p.kH * ca.exp(HENRY_PER_C * change_c), "kb": p.kb * ca.exp(CARBONATE_PER_C * change_c)}
    changes["usual_ammonia"] = p.usual_ammonia * ca.exp((CARBONATE_PER_C - AMMONIUM_PER_C) * change_c)
    return Parameters(**(vars(p) | changes))


def with_slow_acids(p: Parameters, S3in: Expr, ks: Expr) -> Parameters:
    return Parameters(**(vars(p) | {"S3in": S3in, "ks": ks}))


def acids(x: Expr) -> Expr:
    return x[3] + x[7] if _size(x) == 8 else x[3]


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
    if _size(x) < 6:
        return 1
    ammonia = x[4] * bicarbonate(acids(x), x[4], p) / ca.fmax(dissolved_co2(x, p), 0.05 * p.kH * p.PT)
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
    return x[5] - bicarbonate(acids(x), x[4], p)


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
    return -ca.log10(p.kb * ca.fmax(dissolved_co2(x, p), 1e-6) / bicarbonate(acids(x), x[4], p))  # 3.63


def soluble_cod(x: Expr, p: Parameters) -> Expr:
    """What a lab finds, in g/L, with the acids counted as acetic."""
    return x[2] + ACETIC_COD_G_PER_MMOL * acids(x) + p.SI


def feed_cod(p: Parameters) -> Expr:
    return p.S1in + ACETIC_COD_G_PER_MMOL * p.S2in + p.SI


def _slowed(r1: Expr, p: Parameters) -> Expr:
    """The acidogens make the slow acids, so on solids they follow the feed no sooner than the gas does."""
    return p.S3in * p.k1 * r1 / p.S1in


def balances(x: list[Expr], D: Expr, p: Parameters) -> dict[int, Balance]:
    X1, X2, S1, S2 = x[:4]
    active = ammonia_factor(x, p) * X2
    r1, r2 = mu1(S1, p) * X1, mu2(S2, p) * active
    terms, dissolved, acid = {}, D * p.S1in, D * p.S2in + p.k2 * r1
    if len(x) == 8:
        slowed = ca.fmin(_slowed(r1, p), 0.9 * acid)
        terms[6] = Balance(D * p.S1in, p.alpha * D + p.kh)
        terms[7] = Balance(slowed, D + p.ks)
        dissolved, acid = (1 - p.fp) * dissolved + p.fp * p.kh * x[6], acid - slowed + p.ks * x[7]
    terms[2] = Balance(dissolved, D, p.k1 * p.mu1max * X1, p.kS1)  # 3.57
    terms[3] = Balance(acid, D, p.k3 * p.mu2max * active, p.kS2 + S2**2 / p.kI2)  # 3.58
    if len(x) >= 6:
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


def unfolded(y: list[Expr], CO2: Expr, S3: Expr, p: Parameters) -> list[Expr]:
    """The whole state from (X1, X2, S1, S2, Z, H), with the dissolved CO₂ and the slow acids as given."""
    return [*y[:5], bicarbonate(y[3] + S3, y[4], p) + CO2, y[5], S3]


def folded_step(y: Expr, CO2: Expr, S3: Expr, D: Expr, p: Parameters, h: Expr, integrator: str) -> Expr:
    """`step` with those two held. The CO₂ settles within an hour, and no feed within a plan moves it far."""

    def folded(states: list[Expr]) -> dict[int, Balance]:
        terms = balances(unfolded(states, CO2, S3, p), D, p)
        return {min(i, 5): term for i, term in terms.items() if i not in (5, 7)}

    return INTEGRATORS[integrator](folded, y, h)


def hydrolysed(D: Expr, p: Parameters) -> Expr:
    """The part of S1in that reaches the acidogens at a steady feed."""
    return p.S1in * (1 - p.fp + p.fp * p.kh / (p.alpha * D + p.kh))


def steady_state(D: Expr, p: Parameters, states: int = 6) -> Expr:
    """The working steady state. Where D would wash a population out, that of the nearest D that does not."""
    factor = 1
    # Ammonia and the acids depend on each other through pH; damped substitution settles them.
    fed = p if states == 4 else Parameters(**(vars(p) | {"S1in": hydrolysed(D, p)}))
    for _ in range(AMMONIA_ITERATIONS if states > 4 else 0):
        factor = 0.4 * factor + 0.6 * ammonia_factor(_balanced(D, disturbed(fed, activity=factor), 6), p)
    x = _balanced(D, disturbed(fed, activity=factor), min(states, 6))
    if states < 8:
        return x
    S3 = _slowed(mu1(x[2], p) * x[0], p) / (D + p.ks)
    C = x[5] + bicarbonate(x[3] + S3, x[4], p) - bicarbonate(x[3], x[4], p)
    return ca.vertcat(x[:5], C, D * p.S1in / (p.alpha * D + p.kh), S3)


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
