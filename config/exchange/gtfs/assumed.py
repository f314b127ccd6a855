"""What a feed does not say. `docs/reference/gtfs.md` states these values; the site marks each as assumed."""

from typing import NamedTuple

DWELL_S = 25  # where the feed gives none
LEAST_DWELL_S = 15
LEAST_REVERSAL_S = 60
RUNNING_MARGIN = 0.04  # of a running time that has to be lengthened

SIDING_M = 200
SIDING_RUN_S = 35
SIDING_DWELL_S = 30

SUBSTATION_SPACING_M = 2500
SUBSTATION = {"no_load_v": 1600, "resistance_ohm": 0.02}
TRACK_OHM_KM = 0.03
POWER = {
    "cutback_start_v": 1750,
    "cutback_end_v": 1800,
    "current_limit_start_v": 1200,
    "current_limit_end_v": 1000,
    "min_voltage_v": 1000,
    "max_voltage_v": 1800,
}


class Performance(NamedTuple):
    top_speed_km_h: int
    acceleration_m_s2: float  # and braking
    traction_kw: int


# From the mildest, each at least as quick as the one before on any leg.
PERFORMANCES = (
    Performance(top_speed_km_h=80, acceleration_m_s2=1.0, traction_kw=2600),
    Performance(top_speed_km_h=90, acceleration_m_s2=1.15, traction_kw=3200),
    Performance(top_speed_km_h=110, acceleration_m_s2=1.2, traction_kw=3600),
    Performance(top_speed_km_h=130, acceleration_m_s2=1.25, traction_kw=4200),
    Performance(top_speed_km_h=160, acceleration_m_s2=1.3, traction_kw=5000),
)


def train(performance: Performance) -> dict[str, float]:
    return {
        "mass_t": 240,
        "length_m": 110,
        "rotating_allowance_percent": 8,
        **performance._asdict(),
        "braking_m_s2": performance.acceleration_m_s2,
        "traction_kn": 350,
        "electric_braking_kn": 300,
        "electric_braking_kw": 1.5 * performance.traction_kw,
        "resistance_kn": 3.5,
        "resistance_kn_per_km_h": 0.025,
        "resistance_kn_per_km_h2": 0.0005,
        "traction_efficiency": 0.85,
        "regeneration_efficiency": 0.85,
        "min_regeneration_km_h": 5,
        "auxiliary_kw": 150,
    }
