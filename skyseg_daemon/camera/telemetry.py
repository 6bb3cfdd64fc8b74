"""Split a Lepton frame into its image and its three lines of telemetry, and read the latter."""

from msgspec import Struct

from skyseg_daemon.camera.faults import ModeError
from skyseg_daemon.records import Telemetry
from skyseg_daemon.support.arrays import U16

LINE_WORDS = 80
LONGEST_FFC_S = 3.5
"""A flat-field correction takes 0.9 s by the datasheet; pauses of 3 s are reported from the field."""

# By a frame's length in lines: the image's shape. A Lepton 3 pads its telemetry to four lines.
_SHAPES = {60: (60, 80), 63: (60, 80), 240: (120, 160), 244: (120, 160)}

_AGC_ON, _SHUTTER_LOCKED, _OVERHEATING = 1 << 12, 1 << 15, 1 << 20
_FFC_NEVER, _FFC_IMMINENT, _FFC_RUNNING = 0, 1, 2
_REVISION_WITHOUT_IMMINENT = 8  # Its states are never, running and complete.


class CameraStatus(Struct, frozen=True):
    """One frame's telemetry: the part that travels with the frame, and the part that the driver acts on."""

    telemetry: Telemetry
    radiometric: bool
    ck_per_count: int
    ffc_imminent: bool
    ffc_running: bool
    shutter_locked: bool
    overheating: bool


class RawFrame(Struct, frozen=True):
    """A whole frame as the camera sent it, not yet known to be new or radiometric."""

    time_s: float
    pixels: U16
    status: CameraStatus | None


def split_frame(words: U16, time_s: float) -> RawFrame:
    """Take a frame's words, in any shape, with telemetry as a footer, as a header or not at all."""
    shape = None if words.size % LINE_WORDS else _SHAPES.get(words.size // LINE_WORDS)
    if shape is None:
        raise ModeError(f"a frame of {words.size} words is not a Lepton's", "check `camera.device`")
    lines = words.reshape(-1, LINE_WORDS)
    extra = len(lines) - shape[0] * shape[1] // LINE_WORDS
    if not extra:
        return RawFrame(time_s, lines.reshape(shape), None)
    for image, telemetry in ((lines[:-extra], lines[-extra:]), (lines[extra:], lines[:extra])):
        if _is_telemetry(telemetry):
            return RawFrame(time_s, image.reshape(shape), _read(telemetry[0].tolist(), telemetry[2].tolist()))
    raise ModeError(
        "the frames' telemetry makes no sense", "check that the camera is a Lepton 2.5, firmly seated"
    )


def _is_telemetry(lines: U16) -> bool:
    """No mode gives pixels that hold both a temperature in centi-kelvin and two switches of 0 or 1."""
    return bool(20_000 < lines[0, 24] < 40_000 and lines[2, 48] <= 1 and lines[2, 49] <= 1)


def _read(row_a: list[int], row_c: list[int]) -> CameraStatus:
    uptime_ms, status, counter, ffc_stamp_ms = (row_a[i] | row_a[i + 1] << 16 for i in (1, 3, 20, 30))
    ffc_state = status >> 4 & 3
    if row_a[0] == _REVISION_WITHOUT_IMMINENT and ffc_state != _FFC_NEVER:
        ffc_state += 1
    since_ffc_s = (uptime_ms - ffc_stamp_ms) % 2**32 / 1000  # Both wrap after 49.7 days.
    return CameraStatus(
        telemetry=Telemetry(
            frame_counter=counter,
            uptime_s=uptime_ms / 1000,
            housing_temp_k=row_a[26] / 100,
            sensor_temp_k=row_a[24] / 100,
            since_ffc_s=None if ffc_state == _FFC_NEVER else since_ffc_s,
        ),
        radiometric=row_c[48] == 1 and not status & _AGC_ON,
        ck_per_count=1 if row_c[49] else 10,
        ffc_imminent=ffc_state == _FFC_IMMINENT,
        ffc_running=ffc_state == _FFC_RUNNING,
        shutter_locked=bool(status & _SHUTTER_LOCKED),
        overheating=bool(status & _OVERHEATING),
    )
