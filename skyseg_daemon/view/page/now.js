// The figures beside the picture: the Sun, the sunlight, the cloud cover and the weather.

import { fill, fillTerms, html, setText, styled } from "./dom.js";
import { UNKNOWN, amount, compass, dayName, degrees, duration, lead, percent } from "./words.js";

const COVER_LEADS_S = [60, 120, 300];
const BRIGHTER_THAN_CLEAR = 1.03;
const SKIES = { clear: "Clear sky", partly_cloudy: "Partly cloudy", overcast: "Overcast" };
const SOURCES = { pyranometer: "measured by the pyranometer", camera: "estimated by the camera" };

export function showTime(clock) {
  if (!clock) return fill("time", []);
  fill("time", [html("span", { class: "date" }, `${dayName(clock.date)}, `), html("span", {}, `${clock.time} ${clock.zone}`)]);
}

export function showWeather({ weather, silent_s: silentS }) {
  setText("weather-source", weather ? `${weather.source}, ${duration(weather.age_s + silentS)} old` : "no reading");
  fillTerms("weather", [
    ["Air", amount(weather?.air_temp_c, "°C", 1)],
    ["Dew point", amount(weather?.dew_point_c, "°C", 1)],
    ["Humidity", amount(weather?.humidity_pct, "%")],
    ["Pressure", amount(weather?.pressure_hpa, "hPa")],
  ]);
}

export function showFindings(header) {
  const { sky, cloud_fraction: fraction, thick_fraction: thick } = header;
  setText("fraction", percent(fraction));
  setText("sky", sky === null ? "No sky in view" : SKIES[sky] ?? sky);
  const thickness = `Thick cloud, 2 °C or more warmer than clear sky, covers ${percent(thick)}.`;
  setText("thickness", `Of the sky in view. ${thick == null ? "" : thickness}`);
  showSun(header);
  showSunlight(header);
}

/** A tracker sends no frames at night, and the figures of dusk would only mislead. */
export function showNight() {
  const texts = { "sun-now": "Night", "sun-next": "the Sun is too low", fraction: UNKNOWN, ghi: UNKNOWN };
  for (const id of ["sun-place", "sky", "thickness", "ghi-detail", "ghi-note"]) setText(id, "");
  for (const [id, text] of Object.entries(texts)) setText(id, text);
  fill("forecast", COVER_LEADS_S.flatMap((leadS) => chanceRow(leadS, null)));
}

function showSun({ sun, clouds }) {
  const isDown = sun.elevation_deg < 0;
  const height = isDown ? `${degrees(-sun.elevation_deg)} below the horizon` : `${degrees(sun.elevation_deg)} high`;
  setText("sun-place", `${height}, in the ${compass(sun.azimuth_deg)}`);
  if (isDown || sun.covered === null) {
    setText("sun-now", isDown ? "Night" : "Not in view");
    setText("sun-next", isDown ? "the Sun is down" : "so its cover is unknown");
  } else {
    setText("sun-now", sun.covered ? "Covered" : "Shining");
    setText("sun-next", nextAtSun(sun, clouds));
  }
  fill("forecast", COVER_LEADS_S.flatMap((leadS) => chanceRow(leadS, sun.cover_probability?.[leadS])));
}

function nextAtSun(sun, clouds) {
  const coming = clouds.filter((cloud) => cloud.sun_eta_s !== null);
  const [first] = coming.sort((a, b) => a.sun_eta_s - b.sun_eta_s || !!a.veil - !!b.veil);
  const name = (cloud) => `${cloud.veil ? "veil" : "cloud"} ${cloud.id}`;
  if (sun.covered) {
    const next = first?.veil && coming.find((cloud) => !cloud.veil);
    return first?.sun_eta_s === 0 ? `by ${name(first)}${next ? `; ${name(next)} is ${duration(next.sun_eta_s)} away` : ""}` : "";
  }
  if (first?.sun_eta_s < 1) return `${name(first)} is at its edge`;
  if (first) return `${name(first)} is ${duration(first.sun_eta_s)} away`;
  const motionUnknown = clouds.length > 0 && clouds.every((cloud) => cloud.velocity_px_s === null);
  return motionUnknown ? "" : "no cloud is heading for it";
}

function chanceRow(leadS, probability) {
  const level = styled(html("div", {}), { width: `${Math.round(100 * (probability ?? 0))}%` });
  return [html("span", {}, `in ${lead(leadS)}`), html("div", { class: "bar" }, level), html("b", {}, percent(probability))];
}

function showSunlight({ irradiance: light, sun }) {
  setText("ghi", light ? amount(light.ghi_w_m2, "W/m²") : UNKNOWN);
  if (!light) {
    setText("ghi-detail", sun.elevation_deg < 0 ? "none at night" : "");
    return setText("ghi-note", "");
  }
  setText("ghi-detail", SOURCES[light.source] ?? light.source);
  const sentences = [
    `A clear sky would give ${amount(light.clear_ghi_w_m2, "W/m²")}.`,
    `${percent(light.beam_transmittance)} of the Sun's direct light gets through.`,
  ];
  if (light.ghi_w_m2 > BRIGHTER_THAN_CLEAR * light.clear_ghi_w_m2) {
    sentences.push("More can arrive than that, even with the Sun covered: bright cloud scatters extra light down.");
  }
  setText("ghi-note", sentences.join(" "));
}
