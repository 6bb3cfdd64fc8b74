"""Where frames come from."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from skyseg_daemon.settings.section import NonNegative, Positive, Section

DEFAULT_SPI_DEVICE = "/dev/spidev0.0"

EMULATOR = "emulator"
"""The `device` that puts an emulated camera under the real driver."""


class CameraSettings(Section, frozen=True):
    """The `camera` section."""

    source: Literal["lepton-spi", "purethermal", "replay", "simulator"] = "lepton-spi"
    device: str | None = None
    """By default /dev/spidev0.0, or the first PureThermal board."""
    horizontal_fov_deg: Annotated[float, Meta(ge=10, le=120)] = 51.0
    """Across the sensor's longer side."""
    path: Path | None = None
    speed: Positive = 1.0
    interval_s: NonNegative = 0.0

    flip_horizontal: bool = False
    flip_vertical: bool = False
    rotate_deg: Literal[0, 90, 180, 270] = 0
    """Clockwise, after the flips."""

    spi_speed_hz: Annotated[int, Meta(ge=4_000_000, le=20_000_000)] = 16_000_000
    """Below 4 MHz, reading a frame leaves the host no time to be late."""
    i2c_device: str | None = "/dev/i2c-1"
    reset_line: Annotated[int, Meta(ge=0, le=65535)] | None = None
    """The GPIO line wired to the camera's RESET_L."""
    reset_chip: str | None = None
    """By default the chip of a Raspberry Pi's header, found by its label; elsewhere /dev/gpiochip0."""
    ignore: bytes | None = None
    """The contents of a picture of the frame's size, in which what is not black is never sky."""

    @property
    def frames_kind(self) -> str:
        """Where frames really come from: `camera`, `emulator`, `simulator` or `replay`."""
        if self.source in ("simulator", "replay"):
            return self.source
        return EMULATOR if self.device == EMULATOR else "camera"
