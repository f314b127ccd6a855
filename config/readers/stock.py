"""The train, from `[train]` and `effort.csv`."""

import math

from metropace.config import columns, schema
from metropace.config.readers.folder import Folder
from metropace.railway.stock import Effort, RollingStock
from metropace.railway.units import KM_H_PER_M_S

KM_H = 1 / KM_H_PER_M_S


def read_stock(folder: Folder) -> RollingStock | None:
    train = folder.section("train", schema.Train, required=True)
    table = folder.table("effort", columns.EffortRow)
    rows = sorted((row for _, row in folder.unique(table, "speed_km_h")), key=lambda row: row.speed_km_h)
    if train is None or not table.whole:
        return None

    stock = stock_of(train, rows)
    if math.isinf(stock.traction.force_n) and not stock.traction.table:
        folder.document.error(("train", "traction_kn"), "a value is required, here or in effort.csv")
    if train.electric_braking_kw and train.electric_braking_kn is None and not stock.electric_braking.table:
        folder.document.error(("train", "electric_braking_kw"), "needs electric_braking_kn beside it")
    return stock


def stock_of(train: schema.Train, rows: list[columns.EffortRow]) -> RollingStock:
    def effort(force: str, power: str) -> Effort:
        points = ((row.speed_km_h * KM_H, getattr(row, force)) for row in rows)
        listed = tuple((speed, force_kn * 1e3) for speed, force_kn in points if force_kn is not None)
        return Effort(_limit(getattr(train, force)) * 1e3, _limit(getattr(train, power)) * 1e3, listed)

    traction, braking = (
        effort("traction_kn", "traction_kw"),
        effort("electric_braking_kn", "electric_braking_kw"),
    )
    if math.isinf(braking.force_n) and not braking.table:
        braking = Effort(0.0)
    return RollingStock(
        mass_kg=train.mass_t * 1e3,
        length_m=train.length_m,
        top_speed_m_s=train.top_speed_km_h * KM_H,
        traction=traction,
        electric_braking=braking,
        resistance=(
            train.resistance_kn * 1e3,
            train.resistance_kn_per_km_h * 1e3 / KM_H,
            train.resistance_kn_per_km_h2 * 1e3 / KM_H**2,
        ),
        acceleration_m_s2=_limit(train.acceleration_m_s2),
        braking_m_s2=_limit(train.braking_m_s2),
        friction_braking_n=_limit(train.friction_braking_kn) * 1e3,
        rotating_allowance=train.rotating_allowance_percent / 100,
        passenger_mass_kg=train.passenger_mass_kg,
        curve_resistance_m=train.curve_resistance_m,
        traction_efficiency=train.traction_efficiency,
        regeneration_efficiency=train.regeneration_efficiency,
        min_regeneration_m_s=train.min_regeneration_km_h * KM_H,
        auxiliary_w=train.auxiliary_kw * 1e3,
    )


def _limit(value: float | None) -> float:
    return math.inf if value is None else value
