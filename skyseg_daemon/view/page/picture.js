// The frame, as cloud by its grade or as temperature, with its scale and its readout.

import constants from "./constants.js";
import { byId, bytesOf, clamp, fill, followPointer, html, paint, setText } from "./dom.js";
import { NOT_SKY_SHADE, drawOverlay } from "./overlay.js";
import { amount, number, percent } from "./words.js";

const ZERO_CELSIUS_K = 273.15;
const LEAST_SPAN_C = 20;
// Lightness rises steadily from cold to warm, in colours that cannot pass for blue sky.
const HEAT = [[12, 7, 38], [87, 21, 110], [186, 54, 85], [247, 140, 15], [252, 250, 190]];

const passes = (grade) => {
  const [most, least] = [1, ...constants.grade_limits, 0].slice(grade - 1);
  return `${number(100 * least)}–${percent(most)}`;
};

let shown = null;
let range = null;
let pointer = null;

export function setUpPicture() {
  const toggle = byId("show-overlay");
  toggle.addEventListener("change", () => byId("overlay").classList.toggle("off", !toggle.checked));
  byId("show-heat").addEventListener("change", draw);
  followPointer("picture", (at) => {
    pointer = at;
    showProbe();
  });
  addEventListener("resize", draw);
  drawGradeScale();
}

/** `pointing` is the camera's elevation and azimuth, if the imager has said. */
export function showPicture(frame, pointing) {
  const words = (base64) => new Uint16Array(bytesOf(base64).buffer);
  const celsius = Float32Array.from(words(frame.pixels_ck), (centi) => centi / 100 - ZERO_CELSIUS_K);
  shown = { ...frame, pointing, celsius, labels: words(frame.labels), shades: bytesOf(frame.shades) };
  const leftOut = shown.shades.filter((shade) => shade === NOT_SKY_SHADE).length / shown.shades.length;
  byId("left-out").hidden = !leftOut;
  setText("left-out-share", leftOut < 0.01 ? "Under 1 %" : percent(leftOut));
  draw();
}

function draw() {
  if (!shown) return;
  const { width, height } = shown;
  byId("picture").style.width = `${Math.min(100, 75 * width / height)}%`;
  if (byId("show-heat").checked) {
    range = rangeFor(shown.celsius, range);
    paint("thermal", width, height, shown.celsius, (value) => heat((value - range.low) / (range.high - range.low)));
    drawHeatScale(range);
  } else {
    paint("thermal", width, height, shown.shades, (shade) => constants.palette[shade]);
    drawGradeScale();
  }
  drawOverlay(shown);
  showProbe();
}

function heat(share) {
  const level = clamp(share, 0, 0.999) * (HEAT.length - 1);
  const [from, to] = HEAT.slice(Math.floor(level));
  return from.map((channel, at) => channel + (to[at] - channel) * (level % 1));
}

/** Choose a range that leaves out the Sun, and keep it while it fits, so that the picture does not flicker. */
function rangeFor(celsius, present) {
  const sorted = celsius.toSorted();
  const [low, warmest] = [0.01, 0.985].map((share) => sorted[Math.floor(share * sorted.length)]);
  const high = Math.max(warmest, low + LEAST_SPAN_C);
  const fits = (margin) => margin > -2 && margin < 14;
  if (present && fits(low - present.low) && fits(present.high - high)) return present;
  return { low: 10 * Math.floor(low / 10), high: 10 * Math.ceil(high / 10) };
}

function drawGradeScale() {
  const grades = [0, 1, 2, 3, 4, 5];
  paint("ramp", grades.length, 1, grades, (grade) => constants.palette[grade * constants.shades_per_grade]);
  byId("ticks").className = "steps";
  fill("ticks", grades.map((grade) => html("span", {}, grade ? passes(grade).replace(" %", "") : "Clear")));
  const rough = shown && !shown.is_graded ? " This imager sends no grades, so they are judged by the cloud's warmth." : "";
  setText("scale-title", `Cloud, by the % of the Sun's direct light that it lets through.${rough}`);
}

function drawHeatScale({ low, high }) {
  paint("ramp", 256, 1, Array.from({ length: 256 }, (_, level) => level / 255), heat);
  byId("ticks").className = "";
  fill("ticks", [0, 0.5, 1].map((share) => html("span", {}, amount(low + share * (high - low), "°C"))));
  setText("scale-title", "The temperature that the camera sees. Cloud is warmer than clear sky.");
}

function showProbe() {
  const probe = byId("probe");
  probe.hidden = !(pointer && shown);
  if (probe.hidden) return;
  const [x, y] = [Math.floor(pointer.x * shown.width), Math.floor(pointer.y * shown.height)];
  const pixel = y * shown.width + x;
  probe.textContent = `${amount(shown.celsius[pixel], "°C", 1)} · ${whatIsAt(pixel)} · x ${x}, y ${y}`;
}

function whatIsAt(pixel) {
  const shade = shown.shades[pixel];
  if (shade === 0 || shade === NOT_SKY_SHADE) return shade ? "not sky" : "clear";
  const cloud = shown.header.clouds.find(({ label }) => label === shown.labels[pixel]);
  const grade = clamp(Math.round(shade / constants.shades_per_grade), 1, 5);
  return `${cloud ? `${cloud.veil ? "veil" : "cloud"} ${cloud.id}` : "cloud"}, lets ${passes(grade)} through`;
}
