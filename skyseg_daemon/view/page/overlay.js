// What is drawn over the picture: outlines, ids, motion, the Sun and a compass. A pixel's centre is at whole x and y.

import { byId, clamp, svg } from "./dom.js";

export const NOT_SKY_SHADE = 255;
const ARROW_S = 30;
const MOST_MARKS = 60;
const SUN_RING_PX = 3;
const COMPASS_DOTS = 30;
const BADGE_DOTS = 9; // Half of a badge's height.
const SCATTERED_SHARE = 0.15;
const RADIANS = Math.PI / 180;

export function drawOverlay(frame) {
  const { width, height, header: { sun, clouds } } = frame;
  const screenDot = width / byId("picture").clientWidth; // One screen pixel, in the frame's pixels.
  const dot = Math.min(screenDot, width / 400); // Marks are smaller on a phone.
  const outlines = (isVeil) => clouds.filter((cloud) => !!cloud.veil === isVeil).map((cloud) => outline(frame, cloud)).join("");
  byId("overlay").setAttribute("viewBox", `-0.5 -0.5 ${width} ${height}`);
  byId("outline").setAttribute("d", outlines(false));
  byId("veil-outline").setAttribute("d", outlines(true));
  byId("not-sky").setAttribute("d", notSky(frame));

  const pointing = pointingOf(frame);
  const rose = { x: width - 0.5 - (COMPASS_DOTS + 6) * dot, y: height - 0.5 - (COMPASS_DOTS + 6) * dot };
  const taken = [];
  if (sun.x !== null) taken.push({ ...sun, halfWidth: SUN_RING_PX, halfHeight: SUN_RING_PX });
  if (pointing) taken.push({ ...rose, halfWidth: COMPASS_DOTS * dot, halfHeight: COMPASS_DOTS * dot });
  const marked = clouds.filter((cloud) => !isScattered(cloud)).slice(0, MOST_MARKS);
  byId("marks").replaceChildren(
    ...marked.filter((cloud) => !cloud.veil).flatMap((cloud) => arrow(cloud, screenDot)),
    ...(sun.x === null ? [] : sunMark(sun)),
    ...marked.flatMap((cloud) => badge(cloud, frame, dot, taken)),
    ...(pointing ? [compassRose(pointing, rose, dot)] : []),
  );
}

/** Faint specks share one record, whose middle may be far from any of them. */
const isScattered = ({ thin, veil, area_px: area, bbox }) => thin && !veil && area < SCATTERED_SHARE * bbox[2] * bbox[3];

/** Marching squares. Labels are continued past the frame's edges, so a cloud that leaves it is left open. */
function outline({ width, height, labels }, { label, bbox: [left, top, across, down] }) {
  const isCloud = (x, y) => labels[clamp(y, 0, height - 1) * width + clamp(x, 0, width - 1)] === label;
  let path = "";
  for (let y = Math.max(top, 0) - 1; y < Math.min(top + down, height); y++) {
    for (let x = Math.max(left, 0) - 1; x < Math.min(left + across, width); x++) {
      const corners = cloudInCell(x, y, isCloud);
      corners.forEach((corner, index) => {
        const previous = corners.at(index - 1);
        if (corner.onEdge && previous.onEdge) path += `M${previous.at}L${corner.at}`;
      });
    }
  }
  return path;
}

/** Return the polygon that cloud fills between four pixels' centres. */
function cloudInCell(left, top, isCloud) {
  const square = [[left, top], [left + 1, top], [left + 1, top + 1], [left, top + 1]];
  const corners = [];
  square.forEach(([x, y], index) => {
    const [nextX, nextY] = square[(index + 1) % 4];
    if (isCloud(x, y)) corners.push({ at: `${x} ${y}`, onEdge: false });
    if (isCloud(x, y) !== isCloud(nextX, nextY)) {
      corners.push({ at: `${(x + nextX) / 2} ${(y + nextY) / 2}`, onEdge: true });
    }
  });
  return corners;
}

function notSky({ shades, width }) {
  let path = "";
  shades.forEach((shade, pixel) => {
    if (shade === NOT_SKY_SHADE) path += `M${pixel % width - 0.5} ${Math.floor(pixel / width) - 0.5}h1v1h-1z`;
  });
  return path;
}

function sunMark({ x, y }) {
  return ["halo", "sun"].map((kind) => svg("circle", { class: kind, cx: x, cy: y, r: SUN_RING_PX }));
}

function arrow({ centroid: [x, y], velocity_px_s: velocity }, dot) {
  if (!velocity) return [];
  const length = Math.hypot(...velocity) * ARROW_S;
  const head = 6 * dot;
  if (length < head) return [];
  const d = `M0 0H${length}m${-head} ${-0.7 * head}l${head} ${0.7 * head}l${-head} ${0.7 * head}`;
  const transform = `translate(${x} ${y}) rotate(${Math.atan2(velocity[1], velocity[0]) * 180 / Math.PI})`;
  return ["halo", "arrow"].map((kind) => svg("path", { class: kind, d, transform }));
}

/** A cloud's id, at the first place near its middle that hides neither the Sun nor another mark. */
function badge(cloud, frame, dot, taken) {
  const { id, veil, centroid: [x, y], bbox, area_px: area, sun_eta_s: eta } = cloud;
  const { width, height } = frame;
  const text = veil ? `veil ${id}` : String(id);
  const half = 6 + 3.7 * text.length;
  const [halfWidth, halfHeight] = [half * dot, BADGE_DOTS * dot];
  const above = bbox[1] - 0.5 - 1.2 * halfHeight;
  const aside = SUN_RING_PX + 2 * halfHeight;
  const places = area < 60 * half * dot * dot
    ? [[x, above], [x, bbox[1] + bbox[3] + 1.2 * halfHeight]]
    : [[x, y], [x, y - aside], [x, y + aside], [x, y - 2 * aside], [x, y + 2 * aside]];
  if (veil) places.unshift(...placesWithin(cloud, frame, halfWidth));
  const boxes = places.map(([atX, atY]) => ({
    x: clamp(atX, halfWidth, width - 1 - halfWidth),
    y: clamp(atY, halfHeight, height - 1 - halfHeight),
    halfWidth,
    halfHeight,
  }));
  const box = boxes.find((one) => taken.every((other) => areApart(one, other)));
  if (!box) return [];
  taken.push(box);
  const shape = svg("rect", { x: -half, y: -BADGE_DOTS, width: 2 * half, height: 2 * BADGE_DOTS, rx: BADGE_DOTS });
  const transform = `translate(${box.x} ${box.y}) scale(${dot})`;
  return [svg("g", { class: eta === null ? "badge" : "badge coming", transform }, shape, svg("text", {}, text))];
}

/** A veil's middle is often under another cloud, so its id goes where the veil itself is wide enough. */
function placesWithin({ label }, { width, height, labels }, halfWidth) {
  const reach = Math.ceil(halfWidth);
  const places = [];
  for (let y = 4; y < height - 2; y += 4) {
    for (let x = reach + 1; x < width - reach; x += 4) {
      if ([-reach, 0, reach].every((step) => labels[y * width + x + step] === label)) places.push([x, y]);
    }
  }
  return places.reverse();
}

function areApart(one, other) {
  return Math.abs(one.x - other.x) > one.halfWidth + other.halfWidth || Math.abs(one.y - other.y) > one.halfHeight + other.halfHeight;
}

/** Where the camera looks. If the imager has not said, a Sun near the middle tells it. */
function pointingOf({ pointing, width, height, header: { sun } }) {
  const isCentred = sun.x !== null && Math.hypot(sun.x - width / 2, sun.y - height / 2) < width / 8;
  return pointing ?? (isCentred ? [sun.elevation_deg, sun.azimuth_deg] : null);
}

/** The way that cloud in the middle of the picture moves when it heads north, east, south and west. */
function compassRose([elevation, azimuth], { x, y }, dot) {
  const rose = svg("g", { id: "compass", transform: `translate(${x} ${y}) scale(${dot})` }, svg("circle", { r: COMPASS_DOTS }));
  const squash = Math.max(0.55, Math.sin(elevation * RADIANS)); // Any flatter, and the letters would touch.
  [..."NESW"].forEach((letter, quarter) => {
    const turn = (90 * quarter - azimuth) * RADIANS;
    const [right, down] = [Math.sin(turn), Math.cos(turn) * squash];
    const [toX, toY] = [right, down].map((part) => part / Math.hypot(right, down));
    rose.append(svg("path", { d: `M0 0L${12 * toX} ${12 * toY}` }), svg("text", { x: 21 * toX, y: 21 * toY }, letter));
  });
  return rose;
}
