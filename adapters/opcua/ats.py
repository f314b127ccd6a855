"""The adapter for an ATS that serves metropace's OPC UA model."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from datetime import UTC, datetime

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.ats import AtsView
from metropace.adapters.link import (
    LinkStatus,
    PlantClock,
    Timeouts,
    heed_cancellation,
    keep_connected,
)
from metropace.adapters.opcua import ats_codec, ats_model
from metropace.adapters.opcua.connection import connect, namespace_index, node_id, require_running
from metropace.config.links import AtsLink
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable

log = logging.getLogger(__name__)

KEEP_ALIVES_MISSED = 2
TIMETABLE_ATTEMPTS = 3  # a timetable can change again while it is read, but not time after time
DAY_START_READ_EVERY_S = 60.0  # of the ATS's time. A gateway may write it some time after its clock restarts


class _Session:
    """The model's nodes, over one connection."""

    def __init__(self, client: Client, namespace: int, timeouts: Timeouts) -> None:
        self._check_s = timeouts.subscription_check_s
        self._grace_s = timeouts.subscription_grace_s
        self._client = client
        self._namespace = namespace
        self._changed = asyncio.Event()
        self._traffic: ua.DataValue | None = None
        self._ended: ua.StatusCode | None = None
        self._check_due = time.monotonic() + self._check_s
        self._checks_unheard = 0  # since the last notification or keep-alive
        self._keep_alive_s = math.inf
        self._checks_owed = 0  # since a read found traffic that the subscription has not brought
        self._publishing_s = 0.0

    def _node(self, name: str) -> ua.NodeId:
        return node_id(name, self._namespace)

    async def subscribe(self) -> None:
        # The low-level calls, because a `Subscription` is torn down and made anew whenever the ATS pauses.
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=ua.Double(0),  # as fast as the server can
            RequestedLifetimeCount=ua.UInt32(10_000),
            RequestedMaxKeepAliveCount=ua.UInt32(20),
            PublishingEnabled=True,
        )
        subscription = await self._client.uaclient.create_subscription(wanted, self._notified)
        self._publishing_s = subscription.RevisedPublishingInterval / 1e3
        # A server that publishes at once has no cycle, and so sends no keep-alives.
        self._keep_alive_s = self._publishing_s * subscription.RevisedMaxKeepAliveCount or math.inf
        traffic = ua.MonitoredItemCreateRequest(
            ItemToMonitor=ua.ReadValueId(self._node(ats_model.TRAFFIC), ua.UInt32(AttributeIds.Value)),
            MonitoringMode=ua.MonitoringMode.Reporting,
            RequestedParameters=ua.MonitoringParameters(QueueSize=ua.UInt32(1), DiscardOldest=True),
        )
        (result,) = await self._client.uaclient.create_monitored_items(
            ua.CreateMonitoredItemsParameters(
                subscription.SubscriptionId, ua.TimestampsToReturn.Neither, [traffic]
            )
        )
        if not result.StatusCode.is_good():
            raise LookupError(f"cannot subscribe to {ats_model.TRAFFIC}: {result.StatusCode.name}")

    def _notified(self, result: ua.PublishResult) -> None:
        self._checks_unheard = 0
        for notification in result.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self._ended = notification.Status
            elif isinstance(notification, ua.DataChangeNotification) and notification.MonitoredItems:
                self._traffic = notification.MonitoredItems[-1].Value
                self._checks_owed = 0
            self._changed.set()

    async def next_traffic(self, gives_speed: bool) -> tuple[Traffic, int]:
        """The newest traffic and its timetable version. Any that came before it are skipped."""
        while True:
            if time.monotonic() >= self._check_due:
                await self._check()
            heed_cancellation()
            try:
                async with asyncio.timeout(self._check_due - time.monotonic()):
                    await self._changed.wait()
            except TimeoutError:
                continue
            self._changed.clear()
            if self._ended is not None:
                raise ConnectionError(f"the subscription ended: {self._ended.name}")
            status = self._traffic.StatusCode if self._traffic else None
            if self._traffic and not (status and status.value == StatusCodes.BadWaitingForInitialData):
                body = self._body(ats_model.TRAFFIC, ats_model.TRAFFIC_TYPE, self._traffic)
                return ats_codec.decode_traffic(body, gives_speed=gives_speed)

    async def require_running(self) -> None:
        (state,) = await self._client.read_attributes([self._client.nodes.server_state])
        require_running(state)

    async def _check(self) -> None:
        """Silence is counted in checks that the server answered, so a pause of our own is not its fault."""
        await self.require_running()
        if self._checks_unheard or self._checks_owed:
            (read,) = await self._client.read_attributes(
                [self._client.get_node(self._node(ats_model.TRAFFIC))]
            )
            is_news = self._traffic is None or read.Value != self._traffic.Value
            self._checks_owed = self._checks_owed + 1 if is_news else 0
        if self._checks_owed * self._check_s > self._publishing_s + self._grace_s:
            raise ConnectionError(
                "the subscription has stopped: the server has traffic that it does not send"
            )
        if self._checks_unheard * self._check_s > KEEP_ALIVES_MISSED * self._keep_alive_s + self._grace_s:
            raise ConnectionError("the subscription has stopped: its keep-alives do not come")
        self._checks_unheard += 1
        self._check_due = time.monotonic() + self._check_s

    async def read_timetable(self) -> bytes:
        node = self._client.get_node(self._node(ats_model.TIMETABLE))
        (value,) = await self._client.read_attributes([node])
        return self._body(ats_model.TIMETABLE, ats_model.TIMETABLE_TYPE, value)

    async def read_day_start_s(self) -> float | None:
        """Return the Unix time from which the ATS counts, or None if the gateway does not give it."""
        node = self._client.get_node(self._node(ats_model.SERVICE_DAY_START))
        (value,) = await self._client.read_attributes([node])
        start = value.Value.Value if value.Value else None
        if not isinstance(start, datetime) or (value.StatusCode and not value.StatusCode.is_good()):
            return None
        # OPC UA says "no time" by the first or the last that it can hold, in the years 1601 and 9999.
        return start.replace(tzinfo=UTC).timestamp() if 1970 < start.year < 9999 else None

    def _body(self, name: str, structure: ats_model.Structure, value: ua.DataValue) -> bytes:
        if value.StatusCode and not value.StatusCode.is_good():
            raise ValueError(f"{name} is {value.StatusCode.name}")
        return ats_model.unwrap(structure, self._namespace, value.Value.Value if value.Value else None)

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        encoded = [
            ats_model.wrap(ats_model.COMMAND_TYPE, self._namespace, ats_codec.encode_command(command))
            for command in commands
        ]
        await self.require_running()
        numbers = await self._client.get_node(self._node(ats_model.ATS)).call_method(
            self._node(ats_model.SEND_COMMANDS), ua.Variant(encoded, ua.VariantType.ExtensionObject)
        )
        if len(numbers) != len(commands):
            raise ValueError(f"{len(numbers)} outcomes for {len(commands)} commands")
        return [ats_codec.decode_outcome(number) for number in numbers]


class OpcUaAts:
    """It subscribes to the traffic, reads each timetable that the traffic names, and sends commands."""

    def __init__(self, link: AtsLink, clock: PlantClock) -> None:
        self.status = LinkStatus("ats", "opcua")
        self._link = link
        self._clock = clock
        self._session: _Session | None = None
        self._view: AtsView | None = None
        self._send_error = ""

    async def run(self) -> None:
        await keep_connected(self._follow, self.status, longest_retry_s=self._clock.timeouts.longest_retry_s)

    def latest(self) -> AtsView | None:
        return self._view

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        if self._session and commands:
            try:
                async with asyncio.timeout(self._clock.timeouts.request_s):
                    outcomes = await self._session.send(commands)
            except (Exception, asyncio.CancelledError) as failure:  # whatever the ATS does, the cycle goes on
                # If the answer comes just at the deadline, the library raises a cancellation of its own kind,
                # which `timeout` lets through. Only a cancellation of this task may end the call.
                heed_cancellation()
                timed_out = isinstance(failure, asyncio.CancelledError)
                error = "TimeoutError" if timed_out else str(failure) or type(failure).__name__
                if error != self._send_error:
                    log.warning("commands unanswered", extra={"link": self.status.name, "error": error})
                self._send_error = error
            else:
                self._send_error = ""
                return outcomes
        return [Outcome.UNANSWERED] * len(commands)

    async def _follow(self) -> None:
        link = self._link
        timeouts = self._clock.timeouts
        async with connect(link.host, link.port, link.credentials, timeouts.request_s) as client:
            namespace = namespace_index(await client.get_namespace_array(), ats_model.NAMESPACE)
            session = _Session(client, namespace, timeouts)
            await session.require_running()
            await session.subscribe()
            self._session = session
            try:
                await self._take_traffic(session)
            finally:
                self._session = None

    async def _take_traffic(self, session: _Session) -> None:
        # A restarted ATS may use an old version number for a new timetable, so each session reads it.
        terms = self._link.terms
        timetable = Timetable(())
        version = None
        mismatches = 0
        origin_s = None
        origin_read_s = -math.inf  # on the ATS's clock
        while mismatches < TIMETABLE_ATTEMPTS:
            traffic, wanted = await session.next_traffic(terms.gives_speed)
            received_s = self._clock.now_s()
            if not terms.gives_timetable:  # so the gateway need not serve that node
                version = wanted
            if wanted != version:
                timetable, version = await asyncio.to_thread(self._adopt, await session.read_timetable())
            if wanted != version:
                mismatches += 1
                continue
            mismatches = 0
            has_stepped_back = self._view and traffic.time_s < self._view.traffic.time_s
            if has_stepped_back or traffic.time_s >= origin_read_s + DAY_START_READ_EVERY_S:
                origin_s = await session.read_day_start_s()
                origin_read_s = traffic.time_s
            if self._view and self._view.traffic.time_s == traffic.time_s:
                received_s = self._view.received_s
            self._view = AtsView(
                timetable=timetable, traffic=traffic, received_s=received_s, origin_s=origin_s
            )
            self.status.up()
            self.status.values_read += len(traffic.trains)
        raise ValueError(f"the traffic names timetable version {wanted}, but the timetable is {version}")

    def _adopt(self, body: bytes) -> tuple[Timetable, int]:
        """Runs in a thread: a day's timetable takes longer to decode and index than a cycle may wait."""
        timetable, version = ats_codec.decode_timetable(body)
        if self._view and self._view.timetable == timetable:
            return self._view.timetable, version
        _ = timetable.train_ahead  # cached from here on, with the duties
        return timetable, version
