"""Poll a station or a service that answers in JSON over HTTP.

A request is bounded in time and size, and its failures never quote the URL: it may hold a key.
"""

import json
import logging
import re
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from threading import Event, Timer
from typing import NamedTuple
from urllib.parse import parse_qs, quote, unquote, urlencode, urljoin, urlsplit

from urllib3 import HTTPResponse, make_headers
from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import HTTPError
from urllib3.util import Url, parse_url

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import read_lines
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.weather import WeatherSettings
from skyseg_daemon.weather.stations.presets import PRESETS, OwnMapping, Service
from skyseg_daemon.weather.stations.station import Messages, StationError, dated

_LONGEST_PAUSE_S = 900.0

TIMEOUT_S = 10.0
MAX_REPLY_BYTES = 2**20
_MAX_REDIRECTS = 3
_MAX_RETRY_AFTER_S = 86_400.0
_HEADERS = {"Accept": "application/json, */*", "Accept-Encoding": "gzip"}
_CHECK_URL = "check weather.url, weather.preset and weather.station"

logging.getLogger("urllib3").propagate = False  # Its warnings quote the URL.


class WebReply(NamedTuple):
    """What a server answered."""

    status: int
    headers: Mapping[str, str]
    body: bytes

    def now_s(self) -> float:
        """Return the time by the server's clock, which is likelier to be right than that of a small board."""
        served_s, cached_s = _http_date(self.headers.get("Date")), self.headers.get("Age", "")
        if served_s is None:
            return time.time()
        # Some caches renew the date and some do not, so our own clock chooses between the two.
        return min(max(served_s, time.time()), served_s + _seconds(cached_s))

    def retry_after_s(self) -> float:
        """Return how long the server asks to be left alone."""
        asked = self.headers.get("Retry-After", "")
        until_s = _http_date(asked)
        return min(_seconds(asked) if until_s is None else until_s - self.now_s(), _MAX_RETRY_AFTER_S)


class WebStation:
    """Asks no more often than its service allows, and less often after each failure."""

    def __init__(self, settings: Settings) -> None:
        weather = self._settings = settings.weather
        service = PRESETS[weather.preset] if weather.preset else Service(OwnMapping(settings))
        key = _api_key(weather)
        self._read = service.read
        self.url = _url(settings, service.url, key)
        self._token = None if weather.preset or "{api_key}" in str(weather.url) else key
        self._has_key = bool(key or urlsplit(self.url).username) or weather.preset in (None, "wunderground")
        self._host = str(urlsplit(self.url).hostname)
        on_this_machine = re.fullmatch(r"localhost|127(\.\d+){3}|::1", self._host)
        min_poll_s = 0.0 if on_this_machine else service.min_poll_s
        self.poll_s = max(weather.poll_s, min_poll_s)
        first_s = max(min_poll_s, min(self.poll_s, 5.0))
        self.retry_s = (first_s, max(self.poll_s, min(16 * first_s, _LONGEST_PAUSE_S)))

    def listen(self, stop: Event) -> Messages:
        """Yield a reading, or its absence, at each poll."""
        while not stop.is_set():
            yield from self._decode(fetch(self.url, self._token, self._settings.contact))
            stop.wait(self.poll_s)

    def _decode(self, reply: WebReply) -> Messages:
        if reply.status not in (200, 203, 204):
            raise StationError(*_refusal(self._host, reply.status, self._has_key), reply.retry_after_s())
        try:
            reading = self._read(json.loads(reply.body), self._settings)
        except (ValueError, RecursionError):
            yield self._no_data("something that is not JSON" if reply.body.strip() else "an empty reply")
            return
        has_thermometer = self._settings.preset or self._settings.columns.of("air_temp").name
        is_pyranometer_only = self._settings.is_for_sunlight or not has_thermometer
        is_dated = reading.time_s is not None or not self._settings.preset
        if is_dated and (reading.air_temp_c, reading.irradiance_w_m2) != (None, None):
            yield dated(reading, reply.now_s())._replace(is_pyranometer_only=is_pyranometer_only)
        if (reading.irradiance_w_m2 if is_pyranometer_only else reading.air_temp_c) is None:
            yield self._no_data("no irradiance" if is_pyranometer_only else "no air temperature")
        elif not is_dated:
            yield self._no_data("a reading without its time")

    def _no_data(self, sent: str) -> StationError:
        setting = "weather.preset" if self._settings.preset else "weather.columns"
        return StationError(
            f"the station has no recent data ({self._host} sent {sent})",
            f"check that it is online, and that {setting} fits the reply",
        )


def _refusal(host: str, status: int, has_key: bool) -> tuple[str, str]:
    if status in (401, 403) and not has_key:
        remedy = "set weather.contact to your e-mail address, so that the service can tell who is asking"
        return f"{host} refused the request (HTTP {status})", remedy
    if status in (401, 403):
        return f"{host} refused the key (HTTP {status})", "check the API key and its daily quota"
    if status == 404:
        return f"{host} knows no such station (HTTP 404)", "check weather.station and weather.url"
    if status == 429:
        return f"{host} asks for fewer requests (HTTP 429)", "raise weather.poll_s"
    return f"{host} answered with HTTP {status}", "wait for the service, or check weather.url"


def _api_key(settings: WeatherSettings) -> str:
    key = settings.api_key or ""
    if settings.api_key_file is not None:
        key = "".join(read_lines(settings.api_key_file, 2**20)).strip()
        if not key:
            raise InputError(f"{settings.api_key_file}: weather.api_key_file is empty")
    if not (key.isascii() and key.isprintable()):
        raise InputError("the weather API key holds characters that no key has")
    return key


def _url(settings: Settings, usual: str, key: str) -> str:
    """Return the preset's address, or the one given in its place, with its placeholders filled."""
    weather, site = settings.weather, settings.site
    url = weather.url or usual
    parts = urlsplit(url)
    if weather.preset == "weatherlink-live" and parts.path in ("", "/"):
        url = parts._replace(path=usual).geturl()
    elif weather.preset == "wunderground" and key and "apiKey" not in (given := parse_qs(parts.query)):
        wanted = {
            name: values[0] for name, values in parse_qs(urlsplit(usual).query).items() if name not in given
        }
        url = parts._replace(query=f"{parts.query}&{urlencode(wanted, safe='{}')}".lstrip("&")).geturl()
    if not site.altitude_m:  # Probably not given. Open-Meteo then takes the height from its own map.
        url = url.replace("&elevation={altitude_m}", "")
    values = {
        "station": weather.station or "",
        "api_key": key,
        "latitude": f"{site.latitude:.3f}",
        "longitude": f"{site.longitude:.3f}",
        "altitude_m": f"{site.altitude_m:.0f}",
    }
    for name, value in values.items():
        url = url.replace(f"{{{name}}}", quote(value, safe=""))
    return url


def fetch(address: str, token: str | None = None, contact: str | None = None) -> WebReply:
    """Get a URL, following redirects only within its host, or raise a `StationError`."""
    host = urlsplit(address).hostname
    try:
        url = parse_url(address)
        headers = _HEADERS | {"User-Agent": f"skyseg ({contact})" if contact else "skyseg"}
        headers |= {"authorization": f"Bearer {token}"} if token else {}
        headers |= make_headers(basic_auth=url.auth and unquote(url.auth), basic_auth_encoding="utf-8")
        for _ in range(_MAX_REDIRECTS + 1):
            reply = _get(url, headers)
            if reply.status not in HTTPResponse.REDIRECT_STATUSES:
                return reply
            before, url = url, parse_url(urljoin(url.url, reply.headers.get("Location", "")))
            same_port = (url.scheme, url.port) in ((before.scheme, before.port), ("https", None))
            if url.host != before.host or not same_port:
                remedy = "set weather.url to the new address"
                raise StationError(f"{host} redirects to another server", remedy)
    except (OSError, HTTPError, HTTPException, ValueError) as error:
        cause, remedy = _failure(error.__cause__ if isinstance(error.__cause__, OSError) else error)
        raise StationError(f"{host} {cause}", remedy) from None
    raise StationError(f"{host} redirects without end", _CHECK_URL)


def _failure(error: Exception) -> tuple[str, str]:
    if isinstance(error, TimeoutError):
        return f"did not answer within {TIMEOUT_S:g} s", "check the network, or restart the station"
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = "check the clock and weather.url, or set SSL_CERT_FILE to the file of a private authority"
        return f"has a certificate that is not trusted ({error.verify_message})", remedy
    if isinstance(error, ssl.SSLError):
        return f"has no trusted connection ({error.reason})", "check that weather.url should begin with https"
    if isinstance(error, OSError):
        return f"cannot be reached ({error.strerror or 'it hung up'})", "check the network and weather.url"
    return "sent a damaged reply", _CHECK_URL


def _get(url: Url, headers: dict[str, str]) -> WebReply:
    kind = HTTPSConnection if url.scheme == "https" else HTTPConnection
    host, port = str(url.host).strip("[]"), url.port or kind.default_port
    with closing(kind(host, port, timeout=TIMEOUT_S)) as connection:
        connection.connect()
        # urllib3's timeouts start again with each byte, so a server that drips needs this one.
        expired = Event()
        deadline = Timer(TIMEOUT_S, _cut_off, (connection.sock, expired))
        deadline.daemon = True
        deadline.start()
        try:
            connection.request("GET", url.request_uri, headers=headers, preload_content=False)
            with connection.getresponse() as response:
                body = response.read(MAX_REPLY_BYTES + 1)
        finally:
            deadline.cancel()
            if expired.is_set():
                raise TimeoutError
    if len(body) > MAX_REPLY_BYTES:
        raise StationError(f"{host} sent more than the limit of 1 MiB", _CHECK_URL)
    return WebReply(response.status, response.headers, body)


def _cut_off(connection: socket.socket, expired: Event) -> None:
    expired.set()
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _seconds(header: str) -> float:
    return float(header) if header.isdecimal() else 0.0


def _http_date(header: str | None) -> float | None:
    try:
        moment = parsedate_to_datetime(header or "")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()  # HTTP's dates are all in GMT.
    except (ValueError, OverflowError):
        return None
