// What pages are made of. Strings only ever become text nodes: the agent's policy forbids markup.
import {pageOf} from "./agent.js";

// make("a.tag", {href}, child, ...). Children may be lists; false, null and undefined are none.
export function make(kind, properties, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = Object.assign(document.createElement(tag), properties);
  element.classList.add(...classes);
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(child => child || child === 0));
  return element;
}

// Somebody else's text, which must not reorder what stands around it.
export const name = text => make("bdi.name", {}, text);
export const faint = (...children) => make("div.faint", {}, children);
export const failure = error => make("p.failure", {role: "alert"}, name(error.message));
export const button = (label, onclick, more) => make("button", {type: "button", onclick, ...more}, label);
export const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Fills an element with what `load` gives, or with why it cannot. Only the latest load counts.
export async function fillLater(element, load) {
  const turn = element.turn = {};
  element.ariaBusy = "true";
  const content = await load().catch(error => error.name === "AbortError" ? [] : failure(error));
  if (element.turn === turn)
    fill(element, content).ariaBusy = null;
}

export function sizeText(bytes) {
  const units = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  if (bytes < 1024)
    return plural(bytes, "byte");
  const power = Math.floor(Math.log2(bytes) / 10);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power - 1]}`;
}

export function timeText(milliseconds) {
  const time = new Date(milliseconds);
  return isNaN(time) ? "?" : time.toISOString().replace("T", " ").replace(/\.\d+Z/, " UTC");
}

// The parts of a name, each with the key of the name up to there.
export function partsOf(word) {
  const keys = word.key.split("%2F");
  return word.key ? word.shown.split("/").map((shown, i) => ({shown, key: keys.slice(0, i + 1).join("%2F")})) : [];
}

// The way to a place, and the heading of a page.
export function heading(way, title, actions) {
  const links = [{shown: "All", key: ""}, ...way].map(part => [make("a", {href: pageOf({in: part.key})}, name(part.shown)), " / "]);
  return [make("nav", {ariaLabel: "The way here"}, links),
          make("div.row.title", {}, make("h1", {}, name(title)), make("div.row", {}, actions))];
}

// Each leads to the others of its data set that have it.
export function tagsOf(entry) {
  const set = partsOf(entry)[1]?.key;
  return make("div.tags", {}, entry.tags.map(tag => make("a.tag", {href: pageOf({in: set, tag: tag.key})}, name(tag.shown))));
}

export function table(kind, titles, rows) {
  return make(kind, {}, titles.length > 0 && make("thead", {}, make("tr", {}, titles.map(title => make("th", {}, title)))),
              make("tbody", {}, rows.map(cells => make("tr", {}, cells.map(cell => make("td", {}, cell))))));
}

export function kindText(mediaType) {
  return {"application/x-sheaf-tiles": "tiled image", "application/x-sheaf-blocks": "recording"}[mediaType] ?? mediaType;
}
