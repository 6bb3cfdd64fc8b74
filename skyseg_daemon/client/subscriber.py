"""Receive from one imager or several, and notice gaps, restarts and silence."""

import logging
import math
import os
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

import zmq

from skyseg_daemon.client.events import Event, Gap, Message, Restart, Silence, Unreadable, decode
from skyseg_daemon.errors import InputError
from skyseg_daemon.outputs.curve import read_key_pair, read_public_key
from skyseg_daemon.outputs.wire import TOPICS
from skyseg_daemon.settings.outputs import DEFAULT_ENDPOINT, check_endpoint

log = logging.getLogger(__name__)

_MAX_PART_BYTES = 64 * 2**20
_MAX_SKIPPED = 10_000
_POLL_S = 0.1
_REFILL_S = 0.005

KeyFile = str | Path

_RECONNECT_S = 1.0
_MAX_RUNS = 4096


class _Stream:
    """What has come from one endpoint, which for a proxy is many imagers. Times are monotonic."""

    def __init__(self, endpoint: str, silence_s: float, now_s: float) -> None:
        self.endpoint = endpoint
        self._silence_s = silence_s
        self._last_seqs: dict[tuple[str, str], dict[str, int]] = {}
        self._heard: dict[str | None, tuple[float, int]] = {None: (now_s, 0)}  # When, and in which round.
        # Every imager sends a status each second, so rounds of them measure time within a backlog.
        self._round = 0
        self._in_round: set[str] = set()

    def note(self, topic: str, message: Message, now_s: float) -> list[Gap | Restart]:
        """Take a message into account, and return what should be said before it."""
        imager = message.imager
        notices: list[Gap | Restart] = []
        if topic == "status":
            if imager in self._in_round:
                self._round, self._in_round = self._round + 1, set()
            self._in_round.add(imager)
        self._heard.pop(None, None)
        self._heard[imager] = now_s, self._round
        last_seqs = self._last_seqs.pop((imager, message.run), None)
        if last_seqs is None:
            last_seqs = {}
            if any(known == imager for known, _ in self._last_seqs):
                notices.append(Restart(self.endpoint, imager, message.run))
        self._last_seqs[imager, message.run] = last_seqs  # Back in at the end, so the stalest is first.
        if len(self._last_seqs) > _MAX_RUNS:
            del self._last_seqs[next(iter(self._last_seqs))]
        missed = message.seq - last_seqs.get(topic, message.seq) - 1
        if missed > 0:
            notices.append(Gap(self.endpoint, imager, topic, missed))
        last_seqs[topic] = message.seq
        return notices

    def silences(self, now_s: float, has_backlog: bool) -> list[Silence]:
        """Return the imagers that have fallen silent since the last call.

        While messages are waiting it may be the reader who has been away, so the stream must bear it out.
        """
        silent = [
            imager
            for imager, (heard_s, heard_round) in self._heard.items()
            if now_s - heard_s >= self._silence_s
            and (not has_backlog or self._round - heard_round > self._silence_s)
        ]
        return [Silence(self.endpoint, imager, now_s - self._heard.pop(imager)[0]) for imager in silent]


class _Reconnector:
    """Connects a socket again after a refused handshake, which is the one break that ZeroMQ leaves be."""

    def __init__(self, socket: zmq.Socket[bytes], endpoint: str) -> None:
        self._socket, self._endpoint = socket, endpoint
        self._due_s = math.inf
        address = f"inproc://monitor-{id(self)}"
        socket.monitor(address, zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._events = socket.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # A full queue would block all traffic.
        self._events.connect(address)

    def reconnect_if_due(self, now_s: float) -> None:
        """Start afresh if the connection has stayed down. No message may be waiting: ZeroMQ would abort."""
        while self._events.poll(0):
            event = int.from_bytes(self._events.recv_multipart()[0][:2], sys.byteorder)
            is_up = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._due_s = math.inf if is_up else min(self._due_s, now_s + _RECONNECT_S)
        if now_s >= self._due_s:
            self._due_s = math.inf
            with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten the endpoint.
                self._socket.disconnect(self._endpoint)
            self._socket.connect(self._endpoint)


class Subscriber:
    """A stream of events from imagers, for use by one thread. It connects and reconnects by itself.

    Args:
        endpoints: One ZeroMQ endpoint, or several.
        topics: Those of `clouds`, `thermal`, `grades` and `status` to deliver.
        newest_only: Skip to the newest message of each imager and topic, however many are waiting.
        silence_s: How long an imager may say nothing before a `Silence` is delivered.
        server_key: For encrypted imagers: their public `.key` file, or one for each endpoint.
        secret_key: For encrypted imagers: this subscriber's `.key_secret` file.

    Raises:
        InputError: An endpoint, a topic or a key is wrong.
    """

    def __init__(
        self,
        endpoints: str | Iterable[str] = DEFAULT_ENDPOINT,
        topics: str | Iterable[str] = ("clouds", "status"),
        *,
        newest_only: bool = False,
        silence_s: float = 5.0,
        server_key: KeyFile | Iterable[KeyFile] | None = None,
        secret_key: KeyFile | None = None,
    ) -> None:
        addresses = [endpoints] if isinstance(endpoints, str) else list(endpoints)
        if not addresses:
            raise InputError("give at least one endpoint")
        self._topics = {topics} if isinstance(topics, str) else set(topics)
        if unknown := self._topics.difference(TOPICS):
            raise InputError(f"there is no topic {min(unknown)!r}: choose from {', '.join(TOPICS)}")
        self._newest_only = newest_only
        self._events: deque[Event] = deque()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._poller = zmq.Poller()
        self._streams: dict[zmq.Socket[bytes], tuple[_Stream, _Reconnector]] = {}
        try:
            server_keys = _server_keys(server_key, secret_key, len(addresses))
            for endpoint, key_file in dict(zip(addresses, server_keys, strict=True)).items():
                socket = self._context.socket(zmq.SUB)
                self._streams[socket] = (
                    _Stream(endpoint, silence_s, time.monotonic()),
                    _Reconnector(socket, endpoint),
                )
                if key_file is not None and secret_key is not None:
                    socket.curve_serverkey = read_public_key(Path(key_file))
                    socket.curve_publickey, socket.curve_secretkey = read_key_pair(Path(secret_key))
                self._connect(socket, endpoint)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float | None = None) -> Event | None:
        """Return the next event, or None if there is none in time. With no timeout, wait for one."""
        deadline_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        if self._newest_only:
            self._catch_up()
        while not self._events:
            left_s = max(0.0, deadline_s - time.monotonic())
            self._take(min(left_s, _POLL_S))
            if left_s == 0:
                break
        return self._events.popleft() if self._events else None

    def close(self) -> None:
        """Disconnect."""
        self._context.destroy(linger=0)

    def __iter__(self) -> Iterator[Event]:
        while (event := self.receive()) is not None:
            yield event

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, socket: zmq.Socket[bytes], endpoint: str) -> None:
        socket.linger = 0
        socket.maxmsgsize = _MAX_PART_BYTES
        socket.ipv6 = "[" in endpoint
        # An imager that loses power never closes its end, and a subscriber that only listens would not know.
        socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, 3
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 5
        for topic in sorted(self._topics | {"status"}):  # The status tells a night from a silence.
            socket.subscribe(topic)
        try:
            check_endpoint(endpoint)
            socket.connect(endpoint)
        except ValueError as error:
            raise InputError(str(error)) from None
        except zmq.ZMQError:
            raise InputError(f"cannot connect to {endpoint}: give the imager's address and port") from None
        self._poller.register(socket, zmq.POLLIN)
        if endpoint.startswith("ipc://") and _is_forbidden(Path(endpoint.removeprefix("ipc://"))):
            log.warning("this user may not connect to %s: add it to the group that owns the socket", endpoint)

    def _take(self, wait_s: float) -> bool:
        """Queue the events from at most one message of each endpoint, and say whether any came."""
        ready = dict(self._poller.poll(math.ceil(1000 * wait_s)))
        now_s = time.monotonic()
        for socket, (stream, reconnector) in self._streams.items():
            if socket in ready:
                parts = socket.recv_multipart()
                message = decode(parts, stream.endpoint)
                if isinstance(message, Unreadable):
                    self._events.append(message)
                elif message is not None:
                    self._deliver(parts[0].decode(), message, stream, now_s)
            has_backlog = bool(socket.poll(0))
            self._events.extend(stream.silences(now_s, has_backlog))
            if not has_backlog:
                reconnector.reconnect_if_due(now_s)
        return bool(ready)

    def _deliver(self, topic: str, message: Message, stream: _Stream, now_s: float) -> None:
        notices = stream.note(topic, message, now_s)
        self._events += [notice for notice in notices if topic in self._topics or isinstance(notice, Restart)]
        if topic not in self._topics:
            return
        if self._newest_only:
            self._events = deque(event for event in self._events if _source(event) != _source(message))
        self._events.append(message)

    def _catch_up(self) -> None:
        """Read all that is waiting. After a backlog, allow a moment for more to come up from the network."""
        for taken in range(_MAX_SKIPPED):
            if not self._take(_REFILL_S if taken > len(TOPICS) else 0):
                return


def _is_forbidden(socket_file: Path) -> bool:
    """Say whether permissions bar the way to a socket. ZeroMQ would try for ever, without a word."""
    try:
        socket_file.stat()
    except OSError as error:
        return isinstance(error, PermissionError)
    return not os.access(socket_file, os.W_OK, effective_ids=True)


def _source(event: Event) -> tuple[object, ...]:
    return type(event), event.endpoint, getattr(event, "imager", None)


def _server_keys(
    server_key: KeyFile | Iterable[KeyFile] | None, secret_key: KeyFile | None, count: int
) -> list[KeyFile | None]:
    """Return the public key file, if any, of each of `count` endpoints."""
    if (server_key is None) != (secret_key is None):
        raise InputError("encryption needs both the imager's public key and this subscriber's secret key")
    keys: list[KeyFile | None] = (
        [server_key] if server_key is None or isinstance(server_key, str | Path) else list(server_key)
    )
    if len(keys) not in (1, count):
        raise InputError(f"give one server key, or one for each of the {count} endpoints")
    return keys * count if len(keys) == 1 else keys
