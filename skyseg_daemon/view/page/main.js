// Ask the server for the newest frame five times a second, and for everything else once a second.

import { showClouds } from "./clouds.js";
import { showForecast, showScore } from "./forecast.js";
import { showCutOff, showHealth } from "./health.js";
import { showFindings, showNight, showTime, showWeather } from "./now.js";
import { followPast } from "./past.js";
import { setUpPicture, showPicture } from "./picture.js";
import { get } from "./server.js";

const FRAME_MS = 200;
const FRAMES_PER_STATE = 5; // Figures that changed with every frame could not be read.

let header = null;
let state = null;
let answeredMs = performance.now();

async function refreshFrame() {
  const frame = await get("frame.json");
  if (!frame || (frame.header.run === header?.run && frame.header.seq === header.seq)) return;
  showPicture(frame, state?.status?.pointing_deg);
  header = frame.header;
  showTime(frame.clock);
}

async function refreshState() {
  const isFirst = !state;
  state = await get("state.json");
  if (isFirst) followPast(state.verdict.condition === "waiting");
  answeredMs = performance.now();
  showHealth(state, header);
  showWeather(state);
  showForecast(state.verdict.condition === "live" ? header?.irradiance : null);
  showScore(state.status?.forecast_skill);
  const isNight = state.verdict.condition === "night";
  document.body.classList.toggle("has-frame", Boolean(header) && !isNight);
  if (isNight) {
    showNight();
  } else if (header) {
    showFindings(header);
    showClouds(header);
  }
}

setUpPicture();
for (let turn = 0; ; turn++) {
  const pause = new Promise((resolve) => setTimeout(resolve, FRAME_MS));
  try {
    if (turn === 0) await refreshState(); // The first picture's compass needs it.
    if (!document.hidden) await refreshFrame();
    if (turn % FRAMES_PER_STATE === 0) await refreshState();
  } catch (error) {
    console.warn(error);
    showCutOff(state, header, (performance.now() - answeredMs) / 1000);
  }
  await pause;
}
