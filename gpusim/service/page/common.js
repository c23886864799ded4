// Users' text enters the page only as text nodes and properties, never as markup.

export const $ = id => document.getElementById(id);
export const whole = number => Math.round(number).toLocaleString("en");
export const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
export const counted = (count, thing) => `${whole(count)} ${thing}${Math.round(count) === 1 ? "" : "s"}`;
export const isTable = value => typeof value === "object" && value !== null && !Array.isArray(value);
export const capital = text => text[0].toUpperCase() + text.slice(1);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(child => child || child === 0));
  return node;
}

export const items = texts => [...new Set(texts)].map(text => element("li", {}, text));
export const row = (cells, tag = "td") => element("tr", {}, ...cells.map(cell => element(tag, {}, cell)));

export function say(id, message) {
  $(id).textContent = message ?? "";
  $(id).hidden = !message;
}

// Redrawing what has not changed would lose the reader's focus and selection.
const drawn = new Map();
export function changed(part, data) {
  const text = JSON.stringify(data), before = drawn.get(part);
  drawn.set(part, text);
  return text !== before;
}

export function duration(seconds) {
  const s = Math.round(seconds);
  if (seconds < 10) return `${+seconds.toPrecision(2)} s`;
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min${s % 60 ? ` ${s % 60} s` : ""}`;
  if (s < 172800) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${whole(s / 86400)} days`;
}

export async function request(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`gpusim/api/${path}`, body && post).catch(() => {
    throw new Error("The cluster does not answer. Is gpusim cluster still running?");
  });
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
  return response;
}

export const api = async (path, body) => (await request(path, body)).json();

export function save(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// A button that says it is at work. Disabling it would take away the keyboard's place.
export async function busy(button, errorId, work) {
  if (button.ariaBusy === "true") return;
  button.ariaBusy = "true";
  say(errorId, null);
  try {
    await work();
  } catch (error) {
    say(errorId, error.message);
    $(errorId).scrollIntoView({ block: "nearest" });
  }
  button.ariaBusy = "false";
}
