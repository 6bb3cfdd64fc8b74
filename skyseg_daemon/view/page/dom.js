// Building the page. Text only ever goes in as text: the security policy forbids markup from strings.

export const byId = (id) => document.getElementById(id);

export function setText(id, text) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text;
}

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS(byId("overlay").namespaceURI, tag), attributes, children);

/** Replace an element's children only if they differ, so that a selection of their text survives. */
export function fill(id, children) {
  const present = byId(id).children;
  const same = present.length === children.length && children.every((child, at) => child.isEqualNode(present[at]));
  if (!same) byId(id).replaceChildren(...children);
}

export function fillTerms(id, pairs) {
  fill(id, pairs.map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value))));
}

/** A table's row. A cell is its text, or [its text, its class]. */
export function row(cells, attributes = {}) {
  const cell = (content) => (Array.isArray(content) ? html("td", { class: content[1] }, content[0]) : html("td", {}, content));
  return html("tr", attributes, ...cells.map(cell));
}

/** Split a sentence so that what it has between backticks is set as code. */
export const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));

export function styled(node, styles) {
  Object.assign(node.style, styles);
  return node;
}

export const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

/** Paint a canvas, one pixel for each value. */
export function paint(id, width, height, values, colourOf) {
  const image = new ImageData(width, height);
  values.forEach((value, pixel) => image.data.set([...colourOf(value), 255], 4 * pixel));
  Object.assign(byId(id), { width, height }).getContext("2d").putImageData(image, 0, 0);
}

/** Tell of the pointer over an element, or of null once a mouse has left. A finger's last touch stays. */
export function followPointer(id, onChange) {
  for (const type of ["pointerdown", "pointermove"]) {
    byId(id).addEventListener(type, ({ clientX, clientY }) => {
      const box = byId(id).getBoundingClientRect();
      onChange({ x: clamp((clientX - box.left) / box.width, 0, 0.9999), y: clamp((clientY - box.top) / box.height, 0, 0.9999) });
    });
  }
  byId(id).addEventListener("pointerleave", (event) => event.pointerType === "mouse" && onChange(null));
}

export const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
