// A day's report.

import constants from "./constants.js";
import { byId, fill, fillTerms, html, row, setText, withCode } from "./dom.js";
import { amount, count, dayName, duration, lead, percent, plural } from "./words.js";

const MOST_GAPS = 12;

const clock = (isoTime) => isoTime.slice(11, 16);

export function showReport(report) {
  const { day, forecast } = report;
  setText("report-day", `${dayName(day)}, ${clock(report.start)} to ${clock(report.end)} ${report.timezone}`);
  fillTerms("report-figures", [
    ["With frames", duration(3600 * report.hours_up)],
    ["Waiting at night", duration(3600 * report.hours_night)],
    ["Down", duration(3600 * report.hours_down)],
    ["Crashes and power cuts", count(report.unclean_stops)],
    ["Mean cloud cover", percent(report.cloud_fraction)],
    ["Time with the Sun covered", percent(report.sun_covered)],
    ["Sunlight received", amount(report.energy_wh_m2, "Wh/m²")],
    ["A clear sky would give", amount(report.clear_energy_wh_m2, "Wh/m²")],
  ]);
  const events = [...gapItems(report.gaps), ...spellItems("fault", report.faults, constants.part_names), ...spellItems("doubt", report.flags, constants.flag_names)];
  fill("report-events", events.length ? events : [html("li", {}, "No outage, fault or doubt.")]);
  byId("report-score").hidden = !forecast;
  setText("report-against", forecast?.against === "camera" ? "the camera's own estimate" : "the pyranometer");
  const scores = Object.entries(forecast?.leads ?? {});
  fill("report-leads", scores.map(([leadS, score]) => row([lead(leadS), percent(score.skill), percent(score.in_band), amount(score.rmse_w_m2, "W/m²")])));
  byId("day-png").href = `day/${day}.png`;
  byId("day-json").href = `day/${day}.json`;
  byId("report-body").hidden = false;
}

function item(level, title, ...words) {
  return html("li", { class: level }, html("strong", {}, title), " ", ...words);
}

function gapItems(gaps) {
  const items = gaps.slice(0, MOST_GAPS).map(({ start, end, duration_s: durationS, reason }) =>
    item("fault", "Outage", `${clock(start)} to ${clock(end)}, ${duration(durationS)}. ${reason}.`));
  return gaps.length > MOST_GAPS ? [...items, item("fault", "And", plural(gaps.length - MOST_GAPS, "more outage"))] : items;
}

function spellItems(level, spellsByName, titles) {
  return Object.entries(spellsByName).map(([name, { duration_s: durationS, spells, detail }]) => {
    const title = Object.hasOwn(titles, name) ? titles[name] : name;
    return item(level, title, `${duration(durationS)}${spells > 1 ? ` in ${spells} spells` : ""}. `, ...withCode(detail ?? ""));
  });
}
