// The sunlight ahead, the chances of a drop and of a rise, and how well that forecast has done.

import constants from "./constants.js";
import { byId, fill, html, row, setText } from "./dom.js";
import { UNKNOWN, duration, lead, number, percent, plural } from "./words.js";

const TICK_W_M2 = 200;
const LEAST_OUTCOMES = 20; // An older imager gives a score sooner, when it is still noise.
const AGAINST = { pyranometer: "the pyranometer", camera: "the camera's own estimate, which flatters it" };

/** `light` is the newest frame's irradiance, or null. */
export function showForecast(light) {
  fill("leads", constants.leads_s.map((leadS) => leadRow(leadS, light?.forecast[leadS])));
  setText("ramp-size", percent(constants.ramp_index));
  setText("warning-chance", percent(constants.warning_probability));
  drawFan(light ? fanOf(light) : []);
}

export function showScore(skill) {
  const scores = constants.leads_s.map((leadS) => [leadS, skill?.leads[leadS]]).filter(([, score]) => score?.outcomes >= LEAST_OUTCOMES);
  fill("scores", scores.map(([leadS, score]) => scoreRow(leadS, score)));
  byId("score-table").hidden = !scores.length;
  if (!scores.length) return setText("scored", "Too few forecasts have come due to give a score yet.");
  const basis = skill.span_s ? `the last ${duration(skill.span_s)} of daylight` : plural(scores[0][1].outcomes, "forecast");
  const means = skill.averaging_s ? ` These are estimates, as it gives only means over ${duration(skill.averaging_s)}.` : "";
  setText("scored", `Scored on ${basis}, against ${AGAINST[skill.against] ?? skill.against}.${means}`);
}

function leadRow(leadS, forecast) {
  const chance = (value) => [percent(value), value >= constants.warning_probability ? "likely" : ""];
  return row([
    lead(leadS),
    number(forecast?.ghi_w_m2),
    forecast ? `${number(forecast.p10_w_m2)}–${number(forecast.p90_w_m2)}` : UNKNOWN,
    [number(forecast?.mean_ghi_w_m2), "medium"],
    chance(forecast?.drop_probability),
    chance(forecast?.rise_probability),
  ]);
}

function scoreRow(leadS, { skill, in_band: inBand, drop, rise }) {
  const warned = (ramp) => (ramp ? `${ramp.announced} of ${ramp.ramps}\n${ramp.warnings - ramp.announced} false` : UNKNOWN);
  return row([lead(leadS), percent(skill), percent(inBand), [warned(drop), "two-lines"], [warned(rise), "two-lines"]]);
}

function fanOf({ ghi_w_m2: now, forecast }) {
  const ahead = constants.leads_s.filter((leadS) => forecast[leadS]).map((leadS) => ({ x: leadS, ...forecast[leadS] }));
  return [{ x: 0, ghi_w_m2: now, p10_w_m2: now, p90_w_m2: now }, ...ahead];
}

/** Return the top of an axis of irradiance, and write its ticks. */
export function irradianceAxis(id, values) {
  const top = TICK_W_M2 * Math.ceil(Math.max(1, ...values) / TICK_W_M2);
  fill(id, [top, top / 2, 0].map((tick) => html("span", {}, String(tick))));
  return top;
}

function drawFan(fan) {
  const top = irradianceAxis("fan-ticks", fan.map((at) => at.p90_w_m2));
  const line = (points, key) => points.map((at) => `${at.x} ${(100 * (1 - at[key] / top)).toFixed(1)}`).join("L");
  byId("fan-line").setAttribute("d", fan.length ? `M${line(fan, "ghi_w_m2")}` : "");
  byId("fan-band").setAttribute("d", fan.length ? `M${line(fan, "p90_w_m2")}L${line(fan.toReversed(), "p10_w_m2")}z` : "");
}
