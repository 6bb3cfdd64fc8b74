// How the imager is: its condition, each fault and doubt at the top of the page, and its counters.

import constants from "./constants.js";
import { byId, fill, fillTerms, html, setText, withCode } from "./dom.js";
import { UNKNOWN, amount, count, dayName, duration } from "./words.js";

const CONDITIONS = {
  waiting: ["Waiting", "Waiting for the imager"],
  starting: ["Starting", "Starting"],
  live: ["Live", ""],
  night: ["Night", "Night"],
  stale: ["Stale", "Stale: this is not live"],
  fault: ["Fault", "The imager has a fault"],
};

export function showHealth(state, header) {
  const { verdict: { condition }, concerns, status } = state;
  const name = state.imager ?? "skyseg";
  setText("imager", name);
  byId("imager").title = name;
  setText("endpoint", state.endpoint);
  byId("unkept").hidden = state.is_kept;
  const hasFaults = concerns.some(({ level }) => level === "fault");
  const isDark = condition === "live" && header?.sun.elevation_deg < 0;
  showCondition(condition, summaryOf(state), [isDark && "night", condition === "live" && hasFaults && "fault"]);
  const lasting = concerns.filter(({ level }) => level !== "passing");
  fill("concerns", lasting.map(concernItem));
  fill("passing", concerns.filter(({ level }) => level === "passing").map(({ title, text }) => html("span", { title: text }, title)));
  showVitals(state, header, 0);
  const counters = Object.entries(status?.counters ?? {});
  fillTerms("counters", counters.map(([counter, total]) => [counter.replaceAll("_", " "), count(total)]));
  const imagers = status ? status.version ?? "an earlier version" : UNKNOWN;
  setText("versions", `skyseg on the imager: ${imagers}. This page: ${constants.version}.`);
}

export function showCutOff(state, header, forS) {
  showCondition("stale", `This page lost touch with \`skyseg view\` ${duration(forS)} ago. It keeps trying.`, []);
  fill("concerns", []);
  fill("passing", []);
  if (state) showVitals(state, header, forS);
}

/** The status's own sentence runs its faults together, and the page has listed those one by one. */
function summaryOf({ verdict: { condition, summary }, status, resumes }) {
  if (condition === "night" && resumes) {
    const day = dayName(resumes.date, { weekday: "long" });
    return `The Sun is too low for the tracker. Pictures resume on ${day} at ${resumes.time.slice(0, 5)} ${resumes.zone}.`;
  }
  const rest = Object.values(status?.faults ?? {}).reduce((text, fault) => text.replace(fault, ""), summary);
  return rest.trim() || "No pictures are coming. The top of the page says why.";
}

function showCondition(condition, summary, notes) {
  const [word, warning] = CONDITIONS[condition];
  const words = [word, ...notes.filter(Boolean)].join(" · ");
  document.body.dataset.condition = condition;
  document.body.dataset.mood = notes.includes("fault") ? "starting" : condition;
  document.title = `${words} · ${byId("imager").textContent}`;
  byId("warning").hidden = !warning;
  setText("condition", words);
  setText("warning-title", warning);
  for (const id of ["warning-text", "summary"]) fill(id, [html("span", {}, ...withCode(summary))]);
}

function concernItem({ level, title, text, remedy }) {
  const parts = [html("strong", {}, title), " ", html("span", {}, ...withCode(text))];
  return html("li", { class: level }, ...parts, ...(remedy ? [" ", html("em", {}, ...withCode(remedy))] : []));
}

function showVitals({ status, frame_age_s: ageS, verdict }, header, cutOffS) {
  const isHeard = !cutOffS && verdict.condition !== "stale";
  fillTerms("vitals", [
    ["Newest frame", ageS === null ? UNKNOWN : `${duration(ageS + cutOffS)} ago`],
    ["Time to process it", amount(header?.latency_ms, "ms", 1)],
    ["Running for", duration(isHeard ? status?.uptime_s : null)],
    ["Frames published", count(status?.counters.frames_published)],
    ["Frames skipped", count(status?.counters.frames_dropped)],
    ["Crashes and power cuts", count(status?.counters.unclean_stops)],
  ]);
}
