"""A Lepton 2.5 on SPI, kept in its radiometric mode over I2C."""

import logging
import math
import sys
from collections.abc import Callable, Sequence

from skyseg_daemon.camera.cci import Cci
from skyseg_daemon.camera.faults import DeviceError, FaultError, attempt, device_error
from skyseg_daemon.camera.links import SpiLink
from skyseg_daemon.camera.telemetry import LONGEST_FFC_S, RawFrame, split_frame
from skyseg_daemon.camera.vospi import VospiReader
from skyseg_daemon.settings.camera import DEFAULT_SPI_DEVICE, CameraSettings
from skyseg_daemon.support.arrays import U16

log = logging.getLogger(__name__)

LEPTON_2_5 = "500-0763"
_LEPTON_3 = ("500-0726", "500-0758", "500-0771")  # Their quarter frames would pass for whole ones.

_SPI_MODE = 3
_REOPEN_S = 1.0
_RETRY_I2C_S = 5.0
_I2C_RETRY_SHARE = 0.002  # Of the time, at most: a bus that hangs costs frames at each try.
_RESTORE_MODE_S = 2.0
_RESET_PULSE_S = 0.1
_BOOT_AFTER_RESET_S = 1.5  # I2C must be left alone for the first 950 ms.
_BOOT_AFTER_COMMAND_S = 6.0

# Reading a frame gives up the GIL about seven times. Beside a busy thread, winning it back takes a switch
# interval each time, and seven of Python's default 5 ms are a whole frame period.
_SWITCH_INTERVAL_S = 0.0005


class LeptonSpi:
    """The SPI `Driver`."""

    def __init__(self, link: SpiLink, settings: CameraSettings) -> None:
        self.link = link
        self.part_number: str | None = None
        self.control_fault: FaultError | None = None
        """Why the camera's mode could not be set, the last time that was tried."""
        self._settings = settings
        self._clock = link.clock
        self._cci = Cci(link)
        self.video = VospiReader(link, settings.spi_speed_hz)
        self.counters = self.video.counters
        self.counters.update(mode_sets=0, i2c_errors=0, reboots=0, resets=0)
        self._last: tuple[U16, RawFrame] | None = None
        self._is_open = self._telemetry_is_on = False
        self._leave_alone_until = self._ffc_possible_until = self._mode_tried_at = -math.inf
        self._set_mode_at = self._retry_i2c_at = math.inf

    @property
    def recovery_steps(self) -> Sequence[Callable[[], None]]:
        """The steps above resynchronising, which the reader does by itself."""
        steps = [self._reboot] if self._settings.i2c_device else [self.close]
        return steps if self._settings.reset_line is None else [*steps, self._reset]

    def grab(self) -> RawFrame | None:
        """Return the next frame, after opening the devices and setting the mode where that is due."""
        if (wait_s := self._leave_alone_until - self._clock.monotonic()) > 0:
            self._clock.sleep(min(wait_s, 0.25))
            return None
        try:
            self._prepare()
            words = self.video.read(pause_expected=self._clock.monotonic() < self._ffc_possible_until)
        except OSError as error:
            self._close_for(_REOPEN_S)
            raise device_error(
                error,
                self._settings.device or DEFAULT_SPI_DEVICE,
                "spi",
                "enable SPI (`sudo raspi-config nonint do_spi 0`), and check `camera.device`",
            ) from error
        return None if words is None else self._watched(self._split(words))

    def restore_mode(self) -> None:
        """Set the mode again soon."""
        self._set_mode_at = min(self._set_mode_at, self._mode_tried_at + _RESTORE_MODE_S)

    def run_ffc(self) -> None:
        """Start a flat-field correction, if there is I2C to ask over."""
        if self._settings.i2c_device and attempt("start a flat-field correction", self._cci.run_ffc):
            self._ffc_possible_until = self._clock.monotonic() + LONGEST_FFC_S

    def close(self) -> None:
        """Release the devices. Another `grab` would start from the beginning."""
        self.link.close()
        self._is_open = False

    def _prepare(self) -> None:
        if not self._is_open:
            self.link.open(_SPI_MODE, self._settings.spi_speed_hz)
            sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))
            self._is_open = True
            self._set_mode_at = -math.inf
            self.video.forget_sync()
        if self._clock.monotonic() >= self._set_mode_at:
            self._set_mode()
        if self.part_number and self.part_number.startswith(_LEPTON_3):
            self._close_for(_REOPEN_S)
            raise DeviceError(
                f"the camera is a Lepton 3 ({self.part_number}), which skyseg cannot read over SPI",
                "fit a Lepton 2.5, or put this one on a PureThermal board",
            )

    def _split(self, words: U16) -> RawFrame:
        """Two frames in three are repeats, which need not be taken apart again."""
        if self._last is None or words is not self._last[0]:
            self._last = words, split_frame(words, self._clock.time())
        return RawFrame(self._clock.time(), self._last[1].pixels, self._last[1].status)

    def _watched(self, frame: RawFrame) -> RawFrame:
        """Note what a frame tells of the camera's state, and hold it back if the camera has restarted."""
        status, now = frame.status, self._clock.monotonic()
        if now >= self._retry_i2c_at:  # A frame shows that the camera has booted, so that I2C is safe.
            self.restore_mode()
        if status is None and self._telemetry_is_on:
            self.restore_mode()
            raise FaultError("the camera restarts and forgets its mode", "check its power supply")
        if status is not None and (status.ffc_imminent or status.ffc_running):
            self._ffc_possible_until = now + LONGEST_FFC_S
        elif status is not None and (status.telemetry.since_ffc_s or 0) < LONGEST_FFC_S:
            self._ffc_possible_until = -math.inf
        return frame

    def _set_mode(self) -> None:
        began = self._clock.monotonic()
        self._telemetry_is_on = False
        fault = self._try_mode()
        if fault is None:
            log.info("Lepton %s is in radiometric mode", self.part_number or "of unknown part number")
        elif str(fault) != str(self.control_fault):
            log.warning("relying on the camera's own defaults, since %s", fault)
        self.control_fault = fault
        self._mode_tried_at = now = self._clock.monotonic()
        self._set_mode_at = self._retry_i2c_at = math.inf
        if isinstance(fault, DeviceError):
            self._retry_i2c_at = now + max(_RETRY_I2C_S, (now - began) / _I2C_RETRY_SHARE)

    def _try_mode(self) -> FaultError | None:
        if self._settings.i2c_device is None:
            return FaultError(
                "there is no I2C, and so no telemetry", "wire SDA and SCL; set `camera.i2c_device`"
            )
        try:
            self.part_number = self._cci.part_number()
            self.video.forget_sync()
            refused = self._cci.set_mode()
        except OSError as error:
            self.counters["i2c_errors"] += 1
            remedy = "enable I2C (`sudo raspi-config nonint do_i2c 0`), and check the SDA and SCL wires"
            return device_error(error, self._settings.i2c_device, "i2c", remedy)
        self.counters["mode_sets"] += 1
        self._telemetry_is_on = "telemetry" not in refused
        if refused:
            return FaultError(
                f"the camera refuses to set {', '.join(refused)}", "check that it is a Lepton 2.5"
            )
        return None

    def _reboot(self) -> None:
        if attempt("reboot the camera", self._cci.reboot):
            self.counters["reboots"] += 1
            self._close_for(_BOOT_AFTER_COMMAND_S)
        else:
            self.close()

    def _reset(self) -> None:
        if attempt("pulse the reset line", self._pulse_reset):
            self.counters["resets"] += 1
            self._close_for(_BOOT_AFTER_RESET_S)

    def _pulse_reset(self) -> None:
        self.link.set_reset(True)
        self._clock.sleep(_RESET_PULSE_S)
        self.link.set_reset(False)

    def _close_for(self, duration_s: float) -> None:
        self.close()
        self._leave_alone_until = self._clock.monotonic() + duration_s
