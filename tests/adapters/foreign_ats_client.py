"""A client that knows the ATS model only from the server's type definitions. It prints what it saw.

It runs as a program, because asyncua registers the types that it learns for the whole process.
"""

import asyncio
import dataclasses
import json
import sys

from asyncua import Client, ua


async def main(url):
    async with Client(url) as client:
        await client.load_data_type_definitions()
        ns = await client.get_namespace_index("urn:metropace:ats:1")
        ats = await client.nodes.objects.get_child(f"{ns}:Ats")
        traffic, timetable, day = [
            await (await ats.get_child(f"{ns}:{name}")).read_value()
            for name in ("Traffic", "Timetable", "ServiceDayStart")
        ]
        command = ua.AtsCommand(
            Train="T1",
            Trip="101",
            Stop="Luz",
            EarliestDeparture=21640.5,
            Level=2,
            Sequence=7,
            Expiry=21700.0,
            Epoch=1_800_000_000_000,
            Reason="headway",
        )
        outcomes = await ats.call_method(f"{ns}:SendCommands", [command])
        seen = {
            "traffic": dataclasses.asdict(traffic),
            "quality": ua.AtsQuality(traffic.Trains[1].Quality).name,
            "timetable": dataclasses.asdict(timetable),
            "day": day.isoformat(),
            "outcomes": [ua.AtsOutcome(outcome).name for outcome in outcomes],
        }
        print(json.dumps(seen))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
