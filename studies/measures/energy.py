"""The energy, power and voltages of a run."""

import itertools
from dataclasses import replace

import numpy as np

from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.loadflow import Flow
from metropace.railway.units import J_PER_KWH
from metropace.studies.measures.results import (
    LimitExcess,
    Measures,
    SubstationDuty,
    TrainVoltages,
    Whereabouts,
)
from metropace.studies.simulation.recording import Recording, line_series, power_series_w


def with_energy(run: Measures, recording: Recording) -> Measures:
    """Add the electrical measures. A site without substations has only those taken at the trains."""
    auxiliary_j = recording.plant.stock.auxiliary_w * sum(map(len, recording.trains))
    run = replace(
        run, auxiliary_kwh=auxiliary_j / J_PER_KWH, pantograph_kwh=_kwh(np.concatenate(recording.powers_w))
    )
    series = line_series(recording)
    network = recording.plant.railway.network
    if series is None or network is None:
        return run
    traction_j = float(series.rectifier_w.sum() - series.inverter_w.sum()) - auxiliary_j
    run = replace(
        run,
        rectifier_kwh=_kwh(series.rectifier_w),
        inverter_kwh=_kwh(series.inverter_w),
        rheostat_kwh=_kwh(series.rheostat_w),
        loss_kwh=_kwh(series.loss_w),
        traction_kwh_per_km=traction_j / J_PER_KWH / recording.metres * 1e3 if recording.metres else None,
        peak_kw=float(series.rectifier_w.max()) / 1e3,
        p99_kw=float(np.percentile(series.rectifier_w, 99)) / 1e3,
        power_limits=_limit_excesses(recording) or None,
        substations=_substation_duties(network, series),
    )
    return _with_voltages(run, recording, network)


def _kwh(each_second_w: Floats) -> float:
    return float(each_second_w.sum()) / J_PER_KWH


def _limit_excesses(recording: Recording) -> list[LimitExcess]:
    excesses = []
    for timed in recording.power_limits:
        limit = timed.limit
        power_w = power_series_w(recording, limit.substation)[max(0, round(timed.from_s)) :]
        seconds = int((power_w > limit.limit_w).sum())
        excesses.append(
            LimitExcess(substation=limit.substation, limit_kw=limit.limit_w / 1e3, seconds_above=seconds)
        )
    return excesses


def _substation_duties(network: Network, series: Flow) -> dict[str, SubstationDuty]:
    duties = {}
    for column, substation in enumerate(network.substations):
        power_w = series.substation_w[:, column]
        current_a = series.substation_a[:, column]
        duties[substation.name] = SubstationDuty(
            energy_kwh=_kwh(power_w),
            peak_kw=float(power_w.max()) / 1e3,
            rms_kw=float(np.sqrt(np.mean(power_w**2))) / 1e3,
            rms_a=float(np.sqrt(np.mean(current_a**2))),
        )
    return duties


def _with_voltages(run: Measures, recording: Recording, network: Network) -> Measures:
    volts = np.concatenate([flow.train_v for flow in recording.flows])
    least_v, most_v = network.allowed_v
    run = replace(
        run,
        seconds_outside_voltage_limits=int(((volts < least_v) | (volts > most_v)).sum()),
        train_voltages=_train_voltages(recording, volts),
    )
    lowest = recording.lowest_voltage
    if lowest is None:
        return run
    place = Whereabouts(
        time_s=lowest.train.time_s,
        train=lowest.train.train,
        track=lowest.train.track,
        position_m=lowest.train.position_m,
        stop=lowest.train.stop,
        at_stop=lowest.train.at_stop,
    )
    return replace(run, min_voltage_v=lowest.volts, min_voltage_at=place)


def _train_voltages(recording: Recording, volts: Floats) -> dict[str, TrainVoltages]:
    """Sort the voltages by train. They come second by second, each in the order of `recording.trains`."""
    names = sorted({name for in_service in set(recording.trains) for name in in_service})
    numbers = {name: number for number, name in enumerate(names)}
    owners = np.fromiter(map(numbers.get, itertools.chain.from_iterable(recording.trains)), np.int32)
    voltages = {}
    for name, number in numbers.items():
        own_v = volts[owners == number]
        voltages[name] = TrainVoltages(
            min_v=float(own_v.min()), mean_v=float(own_v.mean()), max_v=float(own_v.max())
        )
    return voltages
