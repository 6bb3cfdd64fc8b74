"""VoSPI, the Lepton's video protocol: whole frames from packets, in step with the camera.

The camera offers a frame every 38 ms and loses sync unless each one, repeats included, is read before the
next. So the reader sleeps until a frame can be due, polls single packets, and then reads in bursts.
"""

import errno
import logging
import math
from binascii import crc_hqx
from collections import deque

import numpy as np

from skyseg_daemon.camera.faults import FaultError
from skyseg_daemon.camera.links import SpiLink
from skyseg_daemon.support.arrays import U16

log = logging.getLogger(__name__)

PACKET_BYTES = 164
BURST_PACKETS = 24
"""As many as fit spidev's default buffer of 4096 bytes, however the kernel aligns a transfer."""

_IMAGE_PACKETS, _MOST_PACKETS = 60, 63
_IMAGE_BYTES = _IMAGE_PACKETS * PACKET_BYTES
_SHORTEST_PERIOD_S = 0.0365  # Sources give 26 to 27 frames a second.
_POLL_S = 0.003
_RESYNC_S = 0.2  # The camera needs more than 185 ms of silence.
_SLOWEST_PACKET_S = _SHORTEST_PERIOD_S / _MOST_PACKETS
_TIMED_BURSTS = 24  # Eight frames.
# A Pi's SPI clock is divided from its core's, which idles at 0.4 (Pi 4) or 0.63 (Pi 3) of its full speed.
# Rounding of the divisor and the cost of a system call lose less than this.
_SLOW_BUS_SHARE = 0.7

_WIRING = "check the camera's power, its seating in the socket, and the MISO, clock and chip-select wires"
_SIGNAL = (
    "check that the bus runs in SPI mode 3, and shorten the wires; "
    "on a Raspberry Pi, set `core_freq_min` before you try a slower `camera.spi_speed_hz`"
)
_CORE_CLOCK = (
    "set `core_freq_min` in config.txt, to 400 on a Raspberry Pi 3 and 500 on a Pi 4, "
    "or else raise `camera.spi_speed_hz`"
)
_PACE = "raise `camera.spi_speed_hz`, or lighten the computer's load"


def is_discard(packet: bytes) -> bool:
    """Tell whether a packet is the filler that the camera sends between frames."""
    return packet[0] & 0x0F == 0x0F


def packet_number(packet: bytes) -> int:
    """Return a packet's place in its frame. The ID's top four bits are reserved, and not always zero."""
    return (packet[0] & 0x0F) << 8 | packet[1]


def crc_matches(packet: bytes) -> bool:
    """Check CRC-16/XMODEM over the packet, with the reserved bits and the CRC itself taken as zero."""
    header = bytes((packet[0] & 0x0F, packet[1], 0, 0))
    return crc_hqx(header + packet[4:], 0) == packet[2] << 8 | packet[3]


class VospiReader:
    """Reads frames from an open link. After any fault it resynchronises before it reads again."""

    def __init__(self, link: SpiLink, speed_hz: int) -> None:
        self.counters = dict.fromkeys(("crc_errors", "torn_frames", "late_frames", "resyncs"), 0)
        self._link = link
        self._clock = link.clock
        self._speed_hz = speed_hz
        self._rates_hz: deque[float] = deque(maxlen=_TIMED_BURSTS)
        self._has_warned = False
        self._burst_packets = BURST_PACKETS
        self._good_packets = b""
        self._words: U16 = np.empty(0, np.uint16)
        """Of those packets."""
        self._in_sync = False
        self._not_ready_before = 0.0
        """The earliest that the coming frame can be ready, on the monotonic clock."""

    @property
    def measured_hz(self) -> float | None:
        """The bus's real clock: that of the quickest recent burst, since a busy host only slows one."""
        return max(self._rates_hz, default=None)

    @property
    def slow_bus(self) -> FaultError | None:
        """The complaint, if the bus runs well below the speed that was asked for."""
        if (rate_hz := self.measured_hz) is None or rate_hz >= _SLOW_BUS_SHARE * self._speed_hz:
            return None
        cause = f"the SPI bus runs at {rate_hz / 1e6:.1f} MHz instead of {self._speed_hz / 1e6:g}"
        return FaultError(cause, _CORE_CLOCK)

    def forget_sync(self) -> None:
        """Start afresh, as the camera requires after a pause or a change of format."""
        self._in_sync = False

    def read(self, pause_expected: bool = False) -> U16 | None:
        """Return the next frame's 60 or 63 lines of 80 words: the last array again, if they are the same.

        Args:
            pause_expected: The camera may be correcting itself, so that a stream of discards is no fault.
                The result is then None.

        Raises:
            FaultError: No whole frame came.
            OSError: The device failed.
        """
        if not self._in_sync:
            self._resync()
        self._in_sync = False
        first = self._await_frame(pause_expected)
        if first and (packets := first + self._read_packets(_MOST_PACKETS - 1)) != self._good_packets:
            lines = np.frombuffer(self._checked(packets), ">u2").reshape(-1, PACKET_BYTES // 2)
            self._good_packets, self._words = packets, lines[:, 2:].astype(np.uint16)
        self._in_sync = True
        if not first:
            return None
        self._not_ready_before += _SHORTEST_PERIOD_S
        if not self._has_warned and len(self._rates_hz) == _TIMED_BURSTS and (slow_bus := self.slow_bus):
            self._has_warned = True
            log.warning("%s", slow_bus)
        if self._clock.monotonic() > self._not_ready_before:
            # Its end may belong to the next frame. If sync has held, a repeat will make up for it.
            self.counters["late_frames"] += 1
            raise self._timing_fault("frames are read too slowly to be trusted", _PACE)
        return self._words

    def _resync(self) -> None:
        self.counters["resyncs"] += 1
        self._clock.sleep(_RESYNC_S)
        self._not_ready_before = self._clock.monotonic()

    def _await_frame(self, pause_expected: bool) -> bytes | None:
        """Poll for a frame's first packet, for three frame periods at most."""
        # At the earliest that it can be ready it hardly ever is, so the first poll comes one step later.
        self._clock.sleep(self._not_ready_before + _POLL_S - self._clock.monotonic())
        give_up = self._clock.monotonic() + 3 * _SHORTEST_PERIOD_S
        quickest_s = math.inf
        while True:
            asked = self._clock.monotonic()
            packet = self._link.spi_read(PACKET_BYTES)
            if not is_discard(packet):
                return packet
            self._not_ready_before = asked
            quickest_s = min(quickest_s, self._clock.monotonic() - asked)
            if asked > give_up:
                break
            self._clock.sleep(_POLL_S)
        if pause_expected:
            return None
        if min(packet) == 0xFF:
            raise FaultError("the SPI data line stays high", _WIRING)
        if quickest_s > _SLOWEST_PACKET_S:
            raise self._timing_fault(
                "only discard packets arrive, and reads are too slow to keep sync", _PACE
            )
        raise FaultError(
            "only discard packets arrive", "if this lasts, reseat the camera and cycle its power"
        )

    def _read_packets(self, count: int) -> bytes:
        packets = b""
        while (missing := count * PACKET_BYTES - len(packets)) > 0:
            asked = self._clock.monotonic()
            try:
                data = self._link.spi_read(min(missing, self._burst_packets * PACKET_BYTES))
            except OSError as error:
                if error.errno != errno.EMSGSIZE or self._burst_packets == 1:
                    raise
                self._burst_packets //= 2  # spidev's buffer was made smaller than its default.
            else:
                self._rates_hz.append(8 * len(data) / max(self._clock.monotonic() - asked, 1e-9))
                packets += data
        return packets

    def _checked(self, packets: bytes) -> bytes:
        """Return the packets of a whole frame, without the discards that stand in for absent telemetry."""
        if not any(packets):  # Zeros pass the CRC.
            raise FaultError("the SPI data line stays low", _WIRING)
        image = packets[:_IMAGE_BYTES]
        if all(is_discard(packets[at : at + 1]) for at in range(_IMAGE_BYTES, len(packets), PACKET_BYTES)):
            packets = image
        # A repeat comes this far if its telemetry has changed.
        first = _IMAGE_PACKETS if image == self._good_packets[:_IMAGE_BYTES] else 0
        for expected in range(first, len(packets) // PACKET_BYTES):
            packet = packets[expected * PACKET_BYTES : (expected + 1) * PACKET_BYTES]
            if not is_discard(packet) and not crc_matches(packet):
                self.counters["crc_errors"] += 1
                raise self._timing_fault("packets arrive damaged, with a wrong CRC", _SIGNAL)
            if packet_number(packet) != expected:
                self.counters["torn_frames"] += 1
                raise self._timing_fault(
                    "frames break off, or their packets come out of order", f"reseat the camera, {_PACE}"
                )
        return packets

    def _timing_fault(self, cause: str, remedy: str) -> FaultError:
        """Make a fault that a slow bus would explain, and blame the bus if it is slow."""
        if (slow_bus := self.slow_bus) is None:
            return FaultError(cause, remedy)
        return FaultError(f"{cause}; {slow_bus.cause}", slow_bus.remedy)
