"""A pyranometer that is read apart from the weather station."""

from typing import Annotated, ClassVar, Literal, get_args
from urllib.parse import urlsplit

from msgspec import Meta

from skyseg_daemon.settings.section import Positive
from skyseg_daemon.settings.weather import Preset, WeatherSettings

ModbusPreset = Literal["kipp-smp", "hukseflux-sr", "eko-ms", "imt-si"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "float32"]
Parity = Literal["none", "even", "odd"]

MODBUS_TCP_PORT = 502

_Source = Literal["modbus", "vaisala", "nmea", "davis", "http", "csv", "none"]


class PyranometerSettings(WeatherSettings, frozen=True):
    """The `pyranometer` section: the keys of `weather`, and those of one more source, Modbus.

    A Modbus key that is unset takes the preset's value.
    """

    is_for_sunlight: ClassVar[bool] = True

    source: _Source | None = None  # type: ignore[assignment]
    preset: Literal[ModbusPreset, Preset] | None = None  # type: ignore[assignment]
    poll_s: Annotated[float, Meta(gt=0, le=86_400)] = 1.0

    host: str | None = None
    """Of a Modbus TCP device or gateway, with its port if that is not 502."""
    unit_id: Annotated[int, Meta(ge=0, le=255)] = 1
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None

    function: Literal[3, 4] | None = None
    register: Annotated[int, Meta(ge=0, le=65_535)] | None = None
    """Counted from 0, as on the wire."""
    type: RegisterType | None = None
    word_order: Literal["high-first", "low-first"] | None = None
    scale: Positive | None = None
    """W/m² for each count."""

    def __post_init__(self) -> None:
        if self.source is None:
            raise ValueError("it needs a `source`, such as modbus")
        if self.preset and (self.source == "modbus") != (self.preset in get_args(ModbusPreset)):
            raise ValueError(f"`preset: {self.preset}` is not for `source: {self.source}`")
        if self.source == "modbus":
            self._check_modbus()
        super().__post_init__()

    def host_and_port(self) -> tuple[str, int]:
        """Split `host`, or raise `ValueError`."""
        try:
            parts = urlsplit(f"//{self.host}")
            if parts.hostname and parts.netloc == self.host and parts.port != 0 and "@" not in parts.netloc:
                return parts.hostname, parts.port or MODBUS_TCP_PORT
        except ValueError:
            pass
        raise ValueError("host must look like 192.168.1.40 or 192.168.1.40:502")

    def _check_modbus(self) -> None:
        if (self.port is None) == (self.host is None):
            raise ValueError("`source: modbus` needs either `port`, for RTU, or `host`, for TCP")
        if self.preset is None and self.register is None:
            presets = ", ".join(get_args(ModbusPreset))
            raise ValueError(f"`source: modbus` needs a `register`, or a `preset`: {presets}")
        if self.host is not None:
            self.host_and_port()
        elif self.unit_id == 0:
            raise ValueError("on a serial line unit_id cannot be 0, which no device answers")
