// Numbers as people read them. Whatever is unknown is a dash.

export const UNKNOWN = "–";
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

const ifKnown = (format) => (value, ...rest) => (value == null ? UNKNOWN : format(value, ...rest));

export const number = ifKnown((value, digits = 0) => value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−"));
export const amount = ifKnown((value, unit, digits = 0) => `${number(value, digits)} ${unit}`);
export const percent = ifKnown((share) => amount(100 * share, "%"));
export const degrees = ifKnown((angle) => `${number(angle)}°`);
export const compass = ifKnown((heading) => COMPASS[Math.round(heading / 45) % 8]);
export const count = ifKnown((total) => total.toLocaleString("en"));
export const plural = (total, noun) => `${count(total)} ${noun}${total === 1 ? "" : "s"}`;
export const lead = (seconds) => (seconds < 60 ? `${seconds} s` : `${seconds / 60} min`);

export const duration = ifKnown((seconds) => {
  if (seconds < 100) return amount(seconds, "s");
  if (seconds < 6000) return amount(seconds / 60, "min");
  return seconds < 172800 ? amount(seconds / 3600, "h", 1) : amount(seconds / 86400, "days");
});

/** Spell a day such as "2024-06-01". */
export function dayName(day, parts = { dateStyle: "medium" }) {
  return new Date(day).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });
}
