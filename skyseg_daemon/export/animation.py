"""A time-lapse, as a GIF or an MP4: cloud by its grade, with each cloud's outline and motion."""

import errno
import math
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
from PIL import GifImagePlugin, Image, ImageDraw, ImageFont

from skyseg_daemon.export.palette import GRADE_COLOURS, NOT_SKY_COLOUR
from skyseg_daemon.export.signatures import TIME_LAPSE_MARK
from skyseg_daemon.parsing.times import zone_named
from skyseg_daemon.records import GRADE_LIMITS, NOT_SKY, Cloud, Result
from skyseg_daemon.settings import Settings

PICTURES_PER_S = 10
_JITTER = 0.05  # Of a step, so that frames taken one step apart are all shown.

_LONG_SIDE_PX = 560
_CAPTION_PX, _KEY_PX, _MARGIN_PX, _LINE_PX = 68, 112, 8, 20
_ARROW_S = 30
_LONGEST_ARROW_PX = 90
_NAMED_CLOUDS, _NAMED_AREA_PX = 8, 15

_COLOURS = GRADE_COLOURS | {NOT_SKY: NOT_SKY_COLOUR}
_BLACK, _WHITE = (0, 0, 0), (255, 255, 255)
_OUTLINE, _SUN, _DOUBT = (20, 30, 60), (255, 215, 0), (255, 150, 60)
_SHADES = 32

_PALETTE = bytes(channel for colour in (*_COLOURS.values(), _OUTLINE) for channel in colour) + bytes(
    round(channel * share)
    for ink in (_WHITE, _SUN, _DOUBT)
    for share in np.linspace(0, 1, _SHADES)
    for channel in ink
)
"""The colours that are enough for these pictures: the sky's, and the shades at the edges of letters."""


class _TimeLapse:
    """Draws one frame in every `step_s` of the recording, and writes it at once."""

    def __init__(self, path: Path, settings: Settings, step_s: float, *_: object) -> None:
        self._path, self._settings, self._step_s = path.absolute(), settings, step_s
        self._shown_s = -math.inf
        self._pictures = 0

    def add(self, result: Result) -> None:
        """Draw the frame if it is due."""
        if not self._pictures:
            self._overlay = Overlay(self._settings, result.mask.shape)
        if abs(result.frame.time_s - self._shown_s) >= (1 - _JITTER) * self._step_s:
            self._write(self._overlay.draw(result))
            self._shown_s, self._pictures = result.frame.time_s, self._pictures + 1

    def _write(self, picture: Image.Image) -> None:
        raise NotImplementedError


class Gif(_TimeLapse):
    """An `Exporter`. Pillow's own `save` would keep every picture until the end."""

    def _write(self, picture: Image.Image) -> None:
        (palette := Image.new("P", (1, 1))).putpalette(_PALETTE)
        indexed = picture.quantize(palette=palette, dither=Image.Dither.NONE)
        with self._path.open("ab") as file:
            if not self._pictures:
                file.writelines(GifImagePlugin.getheader(indexed, info={"loop": 0, "optimize": False})[0])
            file.writelines(pieces := GifImagePlugin.getdata(indexed, duration=1000 // PICTURES_PER_S))
        pieces.clear()  # A class that Pillow makes for each call holds them until a full collection.

    def finish(self) -> None:
        """End the film, with the mark as a comment."""
        with self._path.open("ab") as file:
            file.write(b"!\xfe%c%s\0;" % (len(TIME_LAPSE_MARK), TIME_LAPSE_MARK))


class Mp4(_TimeLapse):
    """An `Exporter`. OpenCV closes the file of a writer that is dropped."""

    def _write(self, picture: Image.Image) -> None:
        if not self._pictures:
            codec = cv2.VideoWriter.fourcc(*"mp4v")
            self._video = cv2.VideoWriter(str(self._path), codec, PICTURES_PER_S, picture.size)
        if not self._video.isOpened():
            raise OSError(errno.EIO, "this OpenCV cannot write MP4: export a .gif")
        self._video.write(cv2.cvtColor(np.asarray(picture), cv2.COLOR_RGB2BGR))

    def finish(self) -> None:
        """Read the film back, since OpenCV does not report a failed write."""
        self._video.release()
        if cv2.VideoCapture(str(self._path)).get(cv2.CAP_PROP_FRAME_COUNT) != self._pictures:
            raise OSError(errno.EIO, "the film is cut short: is the disk full?")
        with self._path.open("ab") as file:  # Players skip a box of the type `free`.
            file.write((8 + len(TIME_LAPSE_MARK)).to_bytes(4) + b"free" + TIME_LAPSE_MARK)


class Overlay:
    """Draws a recording's frames at one size."""

    def __init__(self, settings: Settings, shape: tuple[int, ...]) -> None:
        self._zone = zone_named(settings.site.timezone) or UTC
        self._font = ImageFont.load_default(14)
        zoom = max(1, _LONG_SIDE_PX // max(shape))
        self._width, self._height = (2 * round(side * zoom / 2) for side in (shape[1], shape[0]))

    def draw(self, result: Result) -> Image.Image:
        """Return the picture, in RGB, with even sides as video needs."""
        picture = Image.new("RGB", (self._width + _KEY_PX, self._height + _CAPTION_PX), _BLACK)
        picture.paste(self._sky(result))
        self._draw_key(ImageDraw.Draw(picture))
        self._draw_caption(ImageDraw.Draw(picture), result)
        return picture

    def _sky(self, result: Result) -> Image.Image:
        assert result.grade is not None, "the pipeline grades every frame"
        rows, columns = result.mask.shape
        enlarge = np.ix_(
            np.arange(self._height) * rows // self._height, np.arange(self._width) * columns // self._width
        )
        colours = np.zeros((256, 3), np.uint8)
        colours[list(_COLOURS)] = list(_COLOURS.values())
        enlarged = colours[result.grade][enlarge]
        veils = [cloud.label for cloud in result.clouds if cloud.veil]
        outlined = np.where(np.isin(result.labels, veils), 0, result.labels)[enlarge]
        cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        enlarged[cv2.morphologyEx(outlined, cv2.MORPH_GRADIENT, cross) > 0] = _OUTLINE
        sky = Image.fromarray(enlarged)
        pen, zoom = ImageDraw.Draw(sky), self._width / columns
        if result.sun.x is not None and result.sun.y is not None:
            pen.circle(((result.sun.x + 0.5) * zoom, (result.sun.y + 0.5) * zoom), 20, outline=_SUN, width=2)
        for cloud in result.clouds[:_NAMED_CLOUDS]:
            if cloud.area_px >= _NAMED_AREA_PX and not cloud.veil:
                self._draw_cloud(pen, cloud, zoom)
        return sky

    def _draw_cloud(self, pen: ImageDraw.ImageDraw, cloud: Cloud, zoom: float) -> None:
        at = (complex(*cloud.centroid) + 0.5 + 0.5j) * zoom
        travel = complex(*(cloud.velocity_px_s or (0, 0))) * _ARROW_S * zoom
        if abs(travel) > 8:
            heading = travel / abs(travel)
            tip = at + heading * min(abs(travel), _LONGEST_ARROW_PX)
            points = at, tip, tip - heading * (7 + 4j), tip, tip - heading * (7 - 4j)
            for colour, width in (_BLACK, 4), (_WHITE, 2):
                pen.line([(point.real, point.imag) for point in points], colour, width)
        place = min(max(at.real, 16), self._width - 16), min(max(at.imag, 10), self._height - 10)
        pen.text(place, str(cloud.id), _WHITE, self._font, "mm", stroke_width=2, stroke_fill=_BLACK)

    def _draw_key(self, pen: ImageDraw.ImageDraw) -> None:
        limits_pct = [round(100 * share) for share in (1, *GRADE_LIMITS, 0)]
        names = ["clear", *(f"{low}-{high} %" for high, low in pairwise(limits_pct)), "not sky"]
        left = self._width + _MARGIN_PX
        pen.text((left, _MARGIN_PX), "Sun's beam\nthat passes", _WHITE, self._font)
        for line, (name, colour) in enumerate(zip(names, _COLOURS.values(), strict=True), 3):
            pen.rectangle((left, line * _LINE_PX - 7, left + 14, line * _LINE_PX + 7), colour)
            pen.text((left + 22, line * _LINE_PX), name, _WHITE, self._font, "lm")

    def _draw_caption(self, pen: ImageDraw.ImageDraw, result: Result) -> None:
        words = [f"{datetime.fromtimestamp(result.frame.time_s, self._zone):%Y-%m-%d %H:%M:%S %Z}"]
        if result.sun.covered is not None:
            words.append("Sun covered" if result.sun.covered else "Sun clear")
        if light := result.irradiance:
            words.append(f"{light.ghi_w_m2:.0f} W/m2 ({light.source})")  # The font has no raised 2.
        cover = ""
        if result.cloud_fraction is not None and result.thick_fraction is not None:
            thick, thin = result.thick_fraction, result.cloud_fraction - result.thick_fraction
            cover = f"thick cloud {100 * thick:.0f} %     thin cloud {100 * thin:.0f} %"
        cover += "".join(f"     veil {cloud.id}" for cloud in result.clouds if cloud.veil)
        doubts = ", ".join(result.flags).replace("_", " ")
        for line, (text, ink) in enumerate(
            [("     ".join(words), _WHITE), (cover, _WHITE), (doubts, _DOUBT)]
        ):
            pen.text((_MARGIN_PX, self._height + 6 + line * _LINE_PX), text, ink, self._font)
