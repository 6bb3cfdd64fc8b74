// Choosing a time to look back at, and keeping its charts, its report and the strip of days fresh.

import { setUpCharts, showCharts } from "./charts.js";
import constants from "./constants.js";
import { byId, fill, html, setText, styled } from "./dom.js";
import { showReport } from "./report.js";
import { Refusal, get } from "./server.js";
import { amount, dayName, lead } from "./words.js";

const HOUR_MS = 2000;
const LONGER_MS = 10000;
const REST_PER_WORK = 20; // A whole day is dear to read on a small board, so it is asked for the more seldom.
const PATIENCE_MS = 60000;
const DEFAULT_LEAD_S = 120;

let choice = { hours: 1 };
let days = null;
let asked = 0;
let timer = null;
let slowDueMs = 0;

/** With no imager to hear, the last hour may be empty, so it opens on the last day that is kept. */
export async function followPast(isWaiting) {
  setUpCharts();
  fill("lead", constants.leads_s.map((leadS) => html("option", { value: leadS }, lead(leadS))));
  byId("lead").value = DEFAULT_LEAD_S;
  byId("lead").addEventListener("change", () => choose(choice));
  byId("day").addEventListener("change", ({ target }) => target.value && target.validity.valid && choose({ day: target.value }));
  byId("past").addEventListener("click", ({ target }) => {
    const { hours, day } = target.closest("button")?.dataset ?? {};
    if (hours || day) choose(hours ? { hours: Number(hours) } : { day });
  });
  days = isWaiting ? await get("days.json").catch(() => null) : null;
  choose(days ? { day: days.last } : choice);
}

function choose(chosen) {
  choice = chosen;
  slowDueMs = 0;
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  try {
    if (!document.hidden) await load(() => turn === asked);
  } catch (error) {
    if (error instanceof Refusal) setText("past-trouble", error.message);
    else console.warn(error);
  }
  if (turn === asked) timer = setTimeout(refresh, HOUR_MS);
}

/** An answer is shown only while `isCurrent`, since the reader may have chosen another time meanwhile. */
async function load(isCurrent) {
  const beganMs = performance.now();
  const isSlowDue = beganMs >= slowDueMs || !days;
  if (!isSlowDue && choice.hours !== 1) return;
  if (isSlowDue) days = await get("days.json");
  const charts = await get(`charts.json?${new URLSearchParams({ ...choice, lead: byId("lead").value })}`, PATIENCE_MS);
  if (!isCurrent()) return;
  setText("past-trouble", "");
  showCharts(charts);
  showChoice();
  byId("csv").href = `history.csv?start=${charts.start}&end=${charts.end}`;
  if (!isSlowDue || !days) return;
  const report = await get(`day/${choice.day ?? days.last}.json`, PATIENCE_MS);
  if (!isCurrent()) return;
  showReport(report);
  slowDueMs = beganMs + Math.max(LONGER_MS, REST_PER_WORK * (performance.now() - beganMs));
}

function showChoice() {
  for (const button of document.querySelectorAll("#ranges button")) {
    button.setAttribute("aria-pressed", Number(button.dataset.hours) === choice.hours);
  }
  const input = byId("day");
  if (document.activeElement !== input) Object.assign(input, { min: days?.first ?? "", max: days?.last ?? "", value: choice.day ?? "" });
  fill("days", (days?.recent ?? []).map(dayButton));
}

function dayButton({ day, ...hours }) {
  const bars = ["up", "night", "gap"].map((kind) => styled(html("i", { class: kind }), { flexGrow: 3600 * hours[kind] }));
  const title = `${dayName(day)}: frames for ${amount(hours.up, "h", 1)}, down for ${amount(hours.gap, "h", 1)}`;
  const attributes = { "data-day": day, "aria-pressed": day === choice.day, "aria-label": title, title };
  return html("button", attributes, dayName(day, { day: "numeric", month: "short" }), html("span", {}, ...bars));
}
