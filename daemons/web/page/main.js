// Shows the page that the address names.
import {ask, currentPage, pageOf, readable} from "./agent.js";
import {listingPage} from "./listing.js";
import {objectPage} from "./object.js";
import {fill, fillLater, make} from "./parts.js";

const main = document.querySelector("main"), text = document.getElementById("text");
let visit = new AbortController();

// From an object's page, a search covers its data set.
function scopeOf(page) {
  return page.object === undefined ? page.in : page.object.split("%2F").slice(0, 2).join("%2F");
}

async function show() {
  const page = currentPage();
  visit.abort();
  const {signal} = visit = new AbortController();

  text.value = readable(page.text ?? "");
  text.placeholder = `Names and tags in ${readable(scopeOf(page)) || "all data sets"}`;
  fill(main, make("p.faint", {}, "Loading…"));
  await fillLater(main, () => page.object === undefined ? listingPage(page, signal) : objectPage(page.object, signal, show));
  document.title = [main.querySelector("h1")?.textContent, "Sheaf"].filter(Boolean).join(" – ");
}

document.getElementById("search").onsubmit = event => {
  const page = currentPage(), before = location.hash;
  event.preventDefault();
  location.hash = `${pageOf({in: scopeOf(page), tag: page.tag})}&text=${encodeURIComponent(text.value.toWellFormed?.() ?? text.value)}`;
  if (location.hash === before)
    show();
};

addEventListener("hashchange", show);
show();
fillLater(document.getElementById("principal"), () => ask("whoami", {}).then(reply => reply.principal, () => ""));
