"""The page in a real browser: what it shows of the present."""

import re
import signal
import socket

from msgspec.structs import replace
from playwright.sync_api import expect

from skyseg_daemon import __version__
from skyseg_daemon.outputs.wire import Encoder
from skyseg_daemon.records import Sun
from tests.outputs.samples import SKILL, a_cloud, until
from tests.service.rigs import COMPILE_S
from tests.view.imager import FULL_LIGHT, FULL_SKILL, NOON_S, a_crowded_sky, result_at

MARKUP = "<img id=stray src=icon.svg>" + "long" * 153
FAULTS = {"camera": f"No packets arrive: check `camera.device`. {MARKUP}", "pyranometer": "It reads double."}

MISFITS = """() => {
  const texts = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), found = [];
  while (walker.nextNode()) {
    const node = walker.currentNode, parent = node.parentElement, range = document.createRange();
    if (!node.data.trim() || parent.closest("h1, .stage svg, select") || !parent.checkVisibility()) continue;
    range.selectNodeContents(node);
    const frame = parent.closest("td, th, button, li, .scroll, .card, body").getBoundingClientRect();
    const card = parent.closest(".card, body").getBoundingClientRect();
    for (const box of range.getClientRects()) {
      const [left, right] = [Math.max(frame.left, card.left), Math.min(frame.right, card.right, innerWidth)];
      if (box.left < left - 1 || box.right > right + 1) found.push(`cut off: ${node.data}`);
      texts.push({ box, node });
    }
  }
  const overlap = (a, b, from, to) => Math.min(a[to], b[to]) - Math.max(a[from], b[from]);
  texts.forEach((a, at) => texts.slice(0, at).forEach((b) => {
    if (overlap(a.box, b.box, "left", "right") > 1 && overlap(a.box, b.box, "top", "bottom") > 4) {
      found.push(`overprinted: ${a.node.data} and ${b.node.data}`);
    }
  }));
  for (const box of document.querySelectorAll("html, .scroll")) {
    if (box.scrollWidth > box.clientWidth) found.push(`scrolls sideways: ${box.tagName}`);
  }
  return found;
}"""
CONTRAST = """(node) => {
  const pen = document.createElement("canvas").getContext("2d");
  const lights = ["color", "backgroundColor"].map((name) => {
    pen.fillStyle = getComputedStyle(node)[name];
    pen.fillRect(0, 0, 1, 1);
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((c) => ((c / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  });
  return Math.max(...lights) / Math.min(...lights);
}"""


def box(page, selector):
    return page.locator(selector).evaluate(
        "e => { const b = e.getBBox(); return [b.x, b.y, b.width, b.height] }"
    )


def test_it_follows_a_running_daemon_and_warns_when_that_stops(page, start, start_view, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        endpoint = f"tcp://127.0.0.1:{spare.getsockname()[1]}"
    config = tmp_path / "skyseg.yaml"
    config.write_text(
        "imager: roof-1\n"
        "site: {latitude: 35.082, longitude: -106.626, altitude_m: 1620}\n"
        "camera: {source: simulator, speed: 10}\n"
        f"publish: {{bind: ['{endpoint}']}}\n"
    )
    daemon = start("run", "--config", config)
    view, url = start_view(endpoint)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)

    expect(page.locator("#condition")).to_have_text("Live", timeout=1000 * COMPILE_S)
    expect(page.locator("#imager")).to_have_text("roof-1")
    expect(page.locator("#warning")).to_be_hidden()
    expect(page.locator("#clouds tr").first).to_contain_text(re.compile(r"km.*m/s"))
    expect(page.locator("#marks .arrow").first).to_be_attached()
    expect(page.locator("#forecast b")).to_have_text([re.compile(r"\d+ %")] * 3)
    expect(page.locator("#history-line")).to_have_attribute("d", re.compile("L"))
    expect(page.locator("#ghi-line")).to_have_attribute("d", re.compile("L"))
    expect(page.locator("#versions")).to_contain_text(f"imager: {__version__}")
    pictures = set()
    until(lambda: pictures.add(page.evaluate("thermal.toDataURL()")) or len(pictures) == 3)

    daemon.send_signal(signal.SIGTERM)
    expect(page.locator("#warning")).to_be_visible()
    expect(page.locator("#warning")).to_contain_text("Stale")
    expect(page.locator("#thermal")).to_have_css("filter", "grayscale(1)")
    assert all(request.startswith(url) for request in requests)

    view.kill()
    expect(page.locator("#warning")).to_contain_text(re.compile(r"lost touch with skyseg view [2-9] s ago"))
    expect(page.locator("#vitals dd").first).to_have_text(re.compile(r"^([2-9]|\d\d) s ago"))


def test_it_shows_veils_layers_ramps_and_what_is_left_out_and_answers_a_tap(page, bench, url):
    bench.frame(result := a_crowded_sky(NOON_S))
    bench.status(time_s=NOON_S, forecast_skill=FULL_SKILL, pointing_deg=(90, 0))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url)
    cells = [
        "123456",
        "200+ px",
        "≈ 10.4 km",
        "12",
        "−11 °C",
        "100 %",
        "27 m/s to NW",
        "83 min",
        "9°",
        "in 75 s",
    ]
    expect(page.locator("#clouds tr:last-child td")).to_have_text(cells)
    expect(page.locator("#sun-next")).to_have_text("by veil 123457; cloud 123456 is 75 s away")
    expect(page.locator("#layers td")).to_have_text(["12", "100 %", "10.4 km", "10°/min to NW"])
    expect(page.locator("#upwind tr:nth-child(2) td")).to_have_text(["1 min", "30 %", "12.5 °C", "80 %"])
    expect(page.locator("#leads tr:last-child td")).to_have_text(
        ["15 min", "1000", "100–1200", "1050", "90 %", "5 %"]
    )
    expect(page.locator("#leads .likely")).to_have_text(["60 %", "90 %"])
    expect(page.locator("#scores tr:first-child")).to_contain_text("108 of 112 12 false")
    expect(page.locator("#scored")).to_have_text(
        "Scored on the last 6 min of daylight, against the pyranometer."
    )
    expect(page.locator("#ghi-note")).to_contain_text("scatters extra light")
    expect(page.locator("#left-out")).to_contain_text("10 % of the picture is not sky")
    assert (box(page, "#outline"), box(page, "#not-sky")) == ([9.5, 9.5, 20, 10], [-0.5, 53.5, 80, 6])
    north, east = (page.locator("#compass text").nth(at) for at in (0, 1))
    assert (float(north.get_attribute("y")), float(east.get_attribute("x"))) == (21, 21), "as seen from below"

    picture = page.locator("#picture").bounding_box()
    dot = picture["width"] / 80
    page.tap("#picture", position={"x": 12.5 * dot, "y": 15.5 * dot})
    celsius = abs(result.frame.pixels_ck[15, 12] / 100 - 273.15)
    expect(page.locator("#probe")).to_contain_text(f"{celsius:.1f} °C · cloud 123456, lets 70–90 % through")


def test_an_older_imager_is_drawn_without_grades_and_no_id_hides_the_sun(page, bench, url):
    bench.frame(result_at(NOON_S, clouds=[replace(a_cloud(), centroid=(40.0, 30.0), area_px=4000)]))
    bench.status(time_s=NOON_S, version=None, forecast_skill=SKILL)
    page.goto(url)
    expect(page.locator("#scale-title")).to_contain_text("sends no grades")
    expect(page.locator("#scored")).to_contain_text("Too few forecasts")
    expect(page.locator("#versions")).to_contain_text("an earlier version")
    badge, sun = (page.locator(f"#marks {mark}").bounding_box() for mark in (".badge", ".sun"))
    assert badge["y"] + badge["height"] < sun["y"]


def test_what_is_unknown_is_a_dash(page, bench, url):
    unknown = dict.fromkeys(["height_m", "velocity_px_s", "speed_m_s", "toward_deg", "sun_distance_deg"])
    cloud, sun = replace(a_cloud(), sun_eta_s=None, **unknown), Sun(None, None, 20, 300, None, None)
    bench.frame(
        result_at(NOON_S, weather=None, clouds=[cloud], sun=sun, irradiance=None, thick_fraction=None)
    )
    page.goto(url)
    expect(page.locator("#clouds td")).to_have_text(["41", "200 px", *"––", "−11 °C", *"––", "13 s", *"––"])
    expect(page.locator("#sun-now")).to_have_text("Not in view")
    expect(page.locator("#report-body")).to_be_visible()
    assert not re.search("null|NaN|undefined", page.inner_text("body"))


def test_nothing_is_cut_off_or_overprinted_at_any_width_and_text_stays_text(page, bench, url):
    bench.encoder = Encoder(MARKUP)
    bench.idle("night", NOON_S - 3000, NOON_S - 2400)
    bench.run(NOON_S - 1500, NOON_S, faults=FAULTS, irradiance=FULL_LIGHT, flags=(MARKUP,))
    bench.frame(a_crowded_sky(NOON_S + 1))
    bench.status(time_s=NOON_S + 1, faults=FAULTS, counters={MARKUP: 10**9}, forecast_skill=FULL_SKILL)
    page.goto(url)
    expect(page.locator("#report-events")).to_contain_text(MARKUP)
    expect(page.locator("#clouds tr")).to_have_count(2)
    expect(page.locator("#imager")).to_have_text(MARKUP)
    page.click("summary")
    for width in (320, 390, 660, 1024, 1100, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        assert page.evaluate(MISFITS) == [], width
    assert page.locator("#stray").count() == 0


def test_on_a_phone_each_fault_is_at_the_top_with_its_name_and_remedy(page, bench, url):
    faults = {"camera": "No packets arrive: check `camera.device`.", "weather": "No reply."}
    bench.status("camera_fault", " ".join(faults.values()), faults=faults, flags=("no_weather",))
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(url)
    expect(page.locator("#concerns strong")).to_have_text(["Camera", "Weather station", "No weather"])
    expect(page.locator("#concerns li").last).to_be_in_viewport(ratio=1)
    expect(page.locator("#concerns li").last).to_contain_text("under weather in the settings")
    assert "`" not in page.inner_text("body") and "No reply" not in page.inner_text("#warning")
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        for mood in ("live", "night", "waiting", "fault"):
            in_mood = f"node => {{ document.body.dataset.mood = '{mood}'; return ({CONTRAST})(node) }}"
            assert page.locator("#condition").evaluate(in_mood) >= 4.5, (scheme, mood)
