// The tables of clouds and of layers, and the air that is on its way to the Sun.

import constants from "./constants.js";
import { byId, fill, row, setText } from "./dom.js";
import { UNKNOWN, amount, compass, count, degrees, duration, lead, percent } from "./words.js";

const MOST_ROWS = 200;
const DEGREES_A_MINUTE = 60 * 180 / Math.PI;

export function showClouds({ clouds, layers = [], sun }) {
  const listed = clouds.length > MOST_ROWS ? `the largest ${MOST_ROWS} of ` : "";
  setText("cloud-count", `${listed}${clouds.length || "none"} in view`);
  fill("clouds", clouds.slice(0, MOST_ROWS).map(cloudRow));
  fill("layers", layers.map(layerRow));
  byId("no-layers").hidden = layers.length > 0;
  fill("upwind", constants.leads_s.map((leadS) => upwindRow(leadS, sun.upwind?.[leadS])));
}

const kilometres = (metres) => (metres === null ? UNKNOWN : amount(metres / 1000, "km", 1));
const towards = (heading) => (heading === null ? "" : ` to ${compass(heading)}`);

function cloudRow(cloud) {
  const { height_m: height, sun_eta_s: eta } = cloud;
  const cells = [
    `${cloud.veil ? "veil " : ""}${cloud.id}`,
    [`${count(cloud.area_px)}${cloud.touches_edge ? "+" : ""} px`, "medium"],
    `${cloud.opaque || height === null ? "" : "≈ "}${kilometres(height)}`,
    [String(cloud.layer ?? UNKNOWN), "wide"],
    [amount(cloud.temp_k.mean - 273.15, "°C"), "wide"],
    percent(cloud.transmittance),
    `${amount(cloud.speed_m_s, "m/s")}${towards(cloud.toward_deg)}`,
    [duration(cloud.age_s), "wide"],
    [degrees(cloud.sun_distance_deg), "wide"],
    eta === 0 ? "now" : eta === null ? UNKNOWN : `in ${duration(eta)}`,
  ];
  return row(cells, { class: eta === null ? "" : "coming" });
}

function layerRow({ id, fraction, height_m: height, drift_rad_s: drift, toward_deg: toward }) {
  return row([String(id), percent(fraction), kilometres(height), `${degrees(drift * DEGREES_A_MINUTE)}/min${towards(toward)}`]);
}

function upwindRow(leadS, air) {
  return row([lead(leadS), percent(air?.transmittance), amount(air?.excess_k, "°C", 1), percent(air?.in_view)]);
}
