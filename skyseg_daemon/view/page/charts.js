// The past on one axis of clock time: the keogram, the cloud cover, the sunshine, and sunlight against its forecast.

import constants from "./constants.js";
import { byId, bytesOf, clamp, fill, followPointer, html, paint, setText, styled } from "./dom.js";
import { irradianceAxis } from "./forecast.js";
import { amount, duration, number, percent } from "./words.js";

const WIDTH = 1000; // Of the charts' view boxes.
const TICK_STEPS_S = [60, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const TICK_PX = 64;
const BAND_LABEL_PX = 90;
const KEY_STEP = 1 / 120;

let shown = null;
let pointer = null;

export function setUpCharts() {
  followPointer("plots", (at) => moveCursor(at?.x ?? null));
  byId("plots").addEventListener("keydown", ({ key }) => {
    const step = { ArrowLeft: -KEY_STEP, ArrowRight: KEY_STEP }[key];
    if (step) moveCursor(clamp((pointer ?? 1) + step, 0, 1));
  });
  addEventListener("resize", () => shown && drawTimes());
}

export function showCharts(charts) {
  const { time = [], ...columns } = charts.points;
  const points = time.map((timeS, at) => ({ timeS, ...Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[at]])) }));
  shown = { ...charts, points };
  const shades = bytesOf(charts.keogram);
  paint("keogram", shades.length / charts.keogram_rows, charts.keogram_rows, shades, (shade) => constants.palette[shade]);
  const top = irradianceAxis("ghi-ticks", points.flatMap(({ ghi, clear, p90 }) => [ghi, clear, p90]));
  const paths = {
    "history-area": area("cloud", 1),
    "history-thick": area("thick", 1),
    "history-line": line("cloud", 1),
    "history-sunny": strip(({ covered, elevation }) => elevation >= 0 && covered !== null && covered < 0.5),
    "history-shaded": strip(({ covered, elevation }) => elevation >= 0 && covered !== null && covered >= 0.5),
    "history-dark": strip(({ elevation }) => elevation < 0),
    "ghi-area": area("ghi", top),
    "ghi-line": line("ghi", top),
    "ghi-clear": line("clear", top),
    "past-forecast": line("forecast", top),
    "past-band": runsOf("p10").map((run) => `M${trace(run, "p90", top)}L${trace(run.toReversed(), "p10", top)}z`).join(""),
  };
  for (const [id, path] of Object.entries(paths)) byId(id).setAttribute("d", path);
  drawTimes();
  showReadout();
}

const shareOf = (timeS) => (timeS - shown.start) / (shown.end - shown.start || 1);
const xOf = (timeS) => (WIDTH * shareOf(timeS)).toFixed(1);
const trace = (run, key, top) => run.map((at) => `${xOf(at.timeS)} ${(100 * (1 - at[key] / top)).toFixed(1)}`).join("L");
const line = (key, top) => runsOf(key).map((run) => `M${trace(run, key, top)}h0`).join("");
const area = (key, top) => runsOf(key).map((run) => `M${xOf(run[0].timeS)} 100L${trace(run, key, top)}V100z`).join("");

/** Split the points wherever a value is unknown or frames are missing, so that no line is drawn there. */
function runsOf(key) {
  const runs = [];
  shown.points.forEach((point, at) => {
    const previous = shown.points[at - 1];
    if (point[key] === null) return;
    if (!previous || previous[key] === null || previous.breaks !== point.breaks) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

function strip(holds) {
  return shown.points.map((point, at) => {
    const previous = shown.points[at - 1];
    return holds(point) && previous?.breaks === point.breaks ? `M${xOf(previous.timeS)} 0H${xOf(point.timeS)}v1H${xOf(previous.timeS)}z` : "";
  }).join("");
}

const offsetAt = (timeS) => (shown.utc_offsets.findLast(([fromS]) => fromS <= timeS) ?? shown.utc_offsets[0])[1];
const clock = (timeS, length = 5) => new Date(1000 * (timeS + offsetAt(timeS))).toISOString().slice(11, 11 + length);

function bandsOf({ start, kept_from: keptFromS, periods }) {
  return [...(keptFromS > start ? [{ kind: "unkept", start, end: keptFromS, reason: "Before the history begins" }] : []), ...periods];
}

/** Draw what depends on the width: the clock times, and the nights and outages with their names. */
function drawTimes() {
  const widthPx = byId("plots").clientWidth;
  const spanS = shown.end - shown.start;
  const stepS = TICK_STEPS_S.find((step) => step / spanS * widthPx >= TICK_PX) ?? TICK_STEPS_S.at(-1);
  const ticks = [];
  for (let timeS = 60 * Math.ceil(shown.start / 60); timeS <= shown.end; timeS += 60) {
    const fits = (1 - shareOf(timeS)) * widthPx > TICK_PX / 4;
    if (fits && (timeS + offsetAt(timeS)) % stepS === 0) ticks.push(styled(html("span", {}, clock(timeS)), { left: `${100 * shareOf(timeS)}%` }));
  }
  fill("times", ticks);
  fill("bands", bandsOf(shown).map(({ kind, start, end }) => {
    const share = shareOf(end) - shareOf(start);
    const label = share * widthPx > BAND_LABEL_PX ? [html("span", {}, { night: "Night", gap: "Outage", unkept: "No record" }[kind])] : [];
    return styled(html("div", { class: kind }, ...label), { left: `${100 * shareOf(start)}%`, width: `${100 * share}%` });
  }));
}

function moveCursor(share) {
  pointer = share;
  if (shown) showReadout();
}

function showReadout() {
  byId("cursor").hidden = pointer === null;
  if (pointer === null) return setText("readout", "Point at the charts, or touch them, to read a moment.");
  byId("cursor").style.left = `${100 * pointer}%`;
  const timeS = shown.start + pointer * (shown.end - shown.start);
  const band = bandsOf(shown).find(({ start, end }) => start <= timeS && timeS <= end);
  if (band) return setText("readout", `${clock(band.start)} to ${clock(band.end)} · ${band.reason} · ${duration(band.end - band.start)}`);
  const distance = (point) => Math.abs(point.timeS - timeS);
  const nearest = shown.points.reduce((best, point) => (distance(point) < distance(best) ? point : best), shown.points[0]);
  setText("readout", nearest ? described(nearest) : clock(timeS));
}

function described({ timeS, cloud, covered, elevation, ghi, clear, forecast, p10, p90 }) {
  const sun = elevation < 0 ? "night" : covered === null ? "Sun not in view" : covered >= 0.5 ? "Sun covered" : "Sun shining";
  const parts = [clock(timeS, 8), `${percent(cloud)} cloud`, sun];
  if (ghi !== null) parts.push(`${amount(ghi, "W/m²")} (clear sky ${number(clear)})`);
  if (forecast !== null) parts.push(`forecast ${number(forecast)} (${number(p10)}–${number(p90)})`);
  return parts.join(" · ");
}
