"""Run the Harbour Line, serve its tags, and print what happens as lines of JSON."""

import argparse
import asyncio
import contextlib
import dataclasses
import json
import logging
import sys
import time

from harbour.ats import START_S, Ats, Departure, Incident
from harbour.measures import mean_ride_s, mean_wait_s
from harbour.modbus import ModbusTags
from harbour.opcua import OpcUaTags

SERVERS = {"opcua": OpcUaTags, "modbus": ModbusTags}
HELD_AT = "MKT1"
HELD_AFTER_S = 240  # about midway between two trains, so that the same one is held however they are regulated
LARGEST_LEAD_S = 2  # how far the line may run on from the watchdog's last beat, when it keeps step
SLOWEST_FACTOR = 4  # it never stops to wait, for a regulator would take a standing clock for a failure
POLL_S = 0.005

Tags = OpcUaTags | ModbusTags


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--protocol", choices=SERVERS, default="opcua")
    parser.add_argument("--port", type=int, default=14850, help="on 127.0.0.1")
    parser.add_argument("--speed", type=float, default=1, help="the line's seconds in each real one")
    parser.add_argument("--duration", type=int, default=2040, help="in the line's seconds")
    parser.add_argument("--hold", type=int, default=180, help=f"seconds for which doors jam at {HELD_AT}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep-step",
        action="store_true",
        help="run in real time until a regulator has joined, and slow down whenever it falls behind",
    )
    options = parser.parse_args()
    if not options.speed > 0:
        parser.error("--speed must be over 0")
    return options


def tell(event: str, fields: dict[str, object]) -> None:
    print(json.dumps({"event": event, **fields}), flush=True)


async def wait_for_beat(ats: Ats, tags: Tags, at_most_s: float) -> None:
    before = ats.watchdog
    deadline = time.monotonic() + at_most_s
    while ats.watchdog == before and time.monotonic() < deadline:
        await asyncio.sleep(POLL_S)
        await tags.collect()


async def run(ats: Ats, tags: Tags, options: argparse.Namespace) -> None:
    departures: list[Departure] = []
    standing: dict[str, dict[str, int]] = {}
    was_joined = False
    due = time.monotonic()
    while ats.time_s < START_S + options.duration:
        due = max(due + 1 / options.speed, time.monotonic())
        await asyncio.sleep(due - time.monotonic())
        await tags.collect()
        if options.keep_step and ats.watchdog_age_s >= LARGEST_LEAD_S:
            if ats.is_remote:
                await wait_for_beat(ats, tags, at_most_s=SLOWEST_FACTOR / options.speed)
            elif not was_joined:
                await wait_for_beat(ats, tags, at_most_s=1)

        was_remote = ats.is_remote
        shown = standing
        standing = {code: dataclasses.asdict(points) for code, points in ats.standing_set_points().items()}
        if standing != shown:
            tell("set-points", {"time_s": ats.time_s, "standing": standing})
        for departure in ats.step():
            departures.append(departure)
            tell("departure", departure._asdict())
        await tags.publish()
        if ats.is_remote and not was_remote:
            was_joined = True
            tell("watchdog alive", {"time_s": ats.time_s})
        if was_remote and not ats.is_remote:
            tell("watchdog lapsed", {"time_s": ats.time_s, "cleared": standing})

    since_s = START_S + HELD_AFTER_S
    result = {
        "wait_s": mean_wait_s(departures, since_s, until_s=ats.time_s),
        "ride_s": mean_ride_s(departures, since_s),
        "traction_kwh": ats.motion.traction_kwh,
        "departures": len(departures),
        "by_set_point": len([each for each in departures if each.by_set_point]),
    }
    tell("result", result)


async def main(options: argparse.Namespace) -> None:
    ats = Ats(options.seed, Incident(stop=HELD_AT, after_s=START_S + HELD_AFTER_S, lasts_s=options.hold))
    tags = SERVERS[options.protocol](ats, options.port)
    try:
        await tags.start()
    except OSError as failure:
        sys.exit(f"Cannot listen on port {options.port}: {failure}")
    tell("serving", {"protocol": options.protocol, "port": options.port})
    try:
        await run(ats, tags, options)
    finally:
        await tags.stop()
        ats.motion.close()


if __name__ == "__main__":
    logging.disable(logging.ERROR)  # the servers' libraries log every client that leaves
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(parse_options()))
