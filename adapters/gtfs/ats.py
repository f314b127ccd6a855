"""A GTFS-Realtime feed in the place of an ATS. It can only be read."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from metropace.adapters.ats import AtsView
from metropace.adapters.gtfs.entities import by_train
from metropace.adapters.gtfs.matching import LeftOut, Matcher
from metropace.adapters.gtfs.messages import Message, TripName
from metropace.adapters.gtfs.progress import CallTimes
from metropace.adapters.gtfs.sources import Poller, Recording
from metropace.adapters.gtfs.train import Train
from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.links import GTFS_REALTIME, RealtimeLink
from metropace.config.site import Site
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable

TRIPS_REMEMBERED = 20_000  # for the summary


class RealtimeAts:
    def __init__(self, site: Site, link: RealtimeLink, clock: PlantClock) -> None:
        self.status = LinkStatus("ats", GTFS_REALTIME)
        self.trains: dict[str, Train] = {}  # of the trips in the feed now, whether or not they have set out
        self.fault = ""  # what is wrong with the messages that come
        self.origin_s = 0.0  # the Unix time from which the daemon's counts
        self._site = site
        self._link = link
        self._clock = clock
        self._timetable = Timetable(site.timetable.trips[:0])  # a site without one is refused here
        self._source = Poller(link, clock, self.status) if link.urls else Recording(link, self.status)
        self._matcher: Matcher | None = None
        self._messages: dict[tuple[int, bool], Message] = {}  # by source, and whether it has trip updates
        self._fresh: list[Message] = []
        self._verdicts: dict[str, Train | LeftOut] = {}
        self._view: AtsView | None = None

    @property
    def ended(self) -> bool:
        """Only a recording ends."""
        return self._source.ended

    async def run(self) -> None:
        await self._source.run()

    def latest(self) -> AtsView | None:
        return self._view

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        return [Outcome.INVALID] * len(commands)

    def advance(self) -> None:
        """Once a cycle. Without a fresh message the view stands still, and so goes stale."""
        if (step := self._source.advance()) is None:
            return
        unix_s, news = step
        for source, message in news:
            self._take(source, message, unix_s)
        stale_s = self._link.stale_s
        newest = {source: each for (source, _), each in sorted(self._messages.items(), key=_stamp)}
        ages_s = [unix_s - each.time_s for each in newest.values() if abs(unix_s - each.time_s) > stale_s]
        self.fault = _age_text(max(ages_s)) if ages_s else ""
        fresh = [each for each in self._messages.values() if abs(unix_s - each.time_s) <= stale_s]
        if not fresh:
            return
        matcher = self._matcher = self._matcher or Matcher(self._site, unix_s)
        self.origin_s = matcher.origin_s
        now_s = unix_s - matcher.origin_s
        if list(map(id, fresh)) != list(map(id, self._fresh)):
            self._fresh = fresh
            self._follow(matcher, now_s)
        reports = tuple(filter(None, (train.report(now_s) for train in self.trains.values())))
        self._view = AtsView(
            timetable=self._timetable,
            traffic=Traffic(time_s=now_s, trains=reports),
            received_s=self._clock.now_s(),
            origin_s=self.origin_s,
        )

    def summary(self) -> dict[str, Any]:
        """Each trip as it was last followed; or, if it never was, why."""
        trains = {name: each for name, each in sorted(self._verdicts.items()) if isinstance(each, Train)}
        left_out = Counter(str(each) for each in self._verdicts.values() if isinstance(each, LeftOut))
        added = sum(train.working.added for train in trains.values())
        return {
            "messages": self.status.values_read,
            "trips_matched": len(trains) - added,
            "trips_added": added,
            "trips_left_out": left_out.total(),
            "left_out": dict(left_out.most_common()),
            "trips": [
                {"trip": name, "route": train.working.trip.route, "added": train.working.added}
                | train.progress.delay._asdict()
                for name, train in trains.items()
            ],
        }

    def _take(self, source: int, message: Message, unix_s: float) -> None:
        """One folder may hold trip updates and positions apart. A server may fall back on an older copy."""
        if message.alerts_only:
            return
        self.status.values_read += 1
        for kind in [bool(message.updates)] if message.updates or message.vehicles else [True, False]:
            last = self._messages.get((source, kind))
            if not (last and message.time_s < last.time_s <= unix_s + self._link.stale_s):
                self._messages[source, kind] = message

    def _follow(self, matcher: Matcher, now_s: float) -> None:
        oldest_s = self.origin_s + now_s - self._link.stale_s
        call_times = CallTimes(self._site, matcher)
        known = self.trains
        self.trains = {}
        for name, entities in by_train(self._fresh, matcher, now_s).items():
            update = entities.update
            vehicle = entities.vehicle if entities.vehicle and entities.vehicle.time_s >= oldest_s else None
            train = known.get(name)
            working = matcher.match(update, now_s, train.working if train else None)
            if isinstance(working, LeftOut):
                self._note(name, working, update.trip)
                continue
            old = train.progress.calls if train and train.working.trip == working.trip else ()
            progress = call_times.progress(working, update, vehicle, now_s, old)
            if progress is None or (not train and progress.calls[-1].departure_s <= now_s):
                self._note(name, LeftOut.OVER if progress else LeftOut.NO_TIMES, update.trip)
                continue
            self.trains[name] = Train(working=working, progress=progress)
            self._note(name, self.trains[name], update.trip)
        trips = tuple(train.working.trip for train in self.trains.values())
        if trips != self._timetable.trips:
            self._timetable = Timetable(trips)

    def _note(self, name: str, verdict: Train | LeftOut, trip: TripName) -> None:
        """Keep the verdict for the summary. A followed trip stays so, unless that run is cancelled."""
        last = self._verdicts.pop(name, None)
        if isinstance(last, Train) and isinstance(verdict, LeftOut):
            is_same_day = trip.date in (None, last.working.name.date)
            verdict = verdict if verdict is LeftOut.CANCELLED and is_same_day else last
        self._verdicts[name] = verdict
        if len(self._verdicts) > TRIPS_REMEMBERED:
            del self._verdicts[next(iter(self._verdicts))]


def _stamp(item: tuple[object, Message]) -> float:
    return item[1].time_s


def _age_text(age_s: float) -> str:
    if age_s < 0:
        return f"the feed's time is {-age_s:.0f} s ahead of this machine's"
    return f"the feed's last message is {age_s:.0f} s old"
