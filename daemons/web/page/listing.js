// A directory, or what a search has found.
import {ask, limited, pageOf, readable, request} from "./agent.js";
import {button, faint, failure, fill, heading, kindText, make, name, partsOf, plural, sizeText, tagsOf} from "./parts.js";

// So that a click need not wait behind a screenful of thumbnails.
const inTurn = limited(3);

async function loadPicture(picture, signal) {
  const response = await request("thumbnail", {name: picture.key}, signal);
  if (response.headers.get("Content-Type") !== "image/jpeg")
    return fill(picture, kindText((await response.json()).media_type) || "file");
  const image = await createImageBitmap(await response.blob());
  const canvas = make("canvas", {width: image.width, height: image.height, ariaHidden: "true"});
  canvas.getContext("bitmaprenderer").transferFromImageBitmap(image);
  fill(picture, canvas);
}

// Each thumbnail is a record in the audit log, so only those that come into view are fetched.
function watchPictures(signal) {
  const watcher = new IntersectionObserver(changes => {
    for (const {target} of changes.filter(change => change.isIntersecting)) {
      watcher.unobserve(target);
      inTurn(() => loadPicture(target, signal)).catch(error => fill(target, "no preview").title = error.message);
    }
  }, {rootMargin: "200px"});
  signal.addEventListener("abort", () => watcher.disconnect());
  return watcher;
}

function folderItem(entry, depth) {
  const path = partsOf(entry).slice(depth).map(part => part.shown).join("/");
  return make("li", {}, make("a", {href: pageOf({in: entry.key})}, name(path || partsOf(entry).at(-1).shown)));
}

function fileItem(entry, depth, watcher) {
  const parts = partsOf(entry).map(part => part.shown), folder = parts.slice(depth, -1).join("/");
  const picture = make("div.picture", {key: entry.key}, entry.type === "link" && "link");
  if (entry.type === "file")
    watcher.observe(picture);
  return make("li", {},
              make("a", {href: pageOf({object: entry.key})}, picture,
                   make("div.caption", {}, name(parts.at(-1)), faint(sizeText(entry.size), folder && [" in ", name(folder)]))),
              tagsOf(entry));
}

// A click takes a tag out of the search.
function filtersOf(page) {
  return make("div.tags", {}, page.tag.map(tag => {
    const href = pageOf({in: page.in, text: page.text, tag: page.tag.filter(other => other !== tag)});
    return make("a.tag", {href, title: "Search without this tag"}, name(readable(tag)), " ×");
  }));
}

function headingOf(page, place, searches) {
  if (searches)
    return [heading(place, page.text ? `Search for “${readable(page.text)}”` : "Search"), filtersOf(page)];
  if (place.length === 0)
    return make("div.row.title", {}, make("h1", {}, "Tenants"));
  return heading(place.slice(0, -1), place.at(-1).shown,
                 place.length > 1 && make("a.button", {href: pageOf({object: place.at(-1).key})}, "Details"));
}

export async function listingPage(page, signal) {
  const searches = page.text !== undefined || page.tag.length > 0;
  const folders = make("ul.folders"), files = make("ul.files"), end = make("div.row"), watcher = watchPictures(signal);
  let count = 0;

  async function addBatch() {
    const batch = await ask(searches ? "find" : "list", {name: page.in, text: page.text, tag: page.tag, skip: count}, signal);
    const place = partsOf(batch);
    for (const entry of batch.entries) {
      if (entry.type === "dir")
        folders.append(folderItem(entry, place.length));
      else
        files.append(fileItem(entry, place.length, watcher));
    }
    count += batch.entries.length;
    fill(end, batch.more && button("Show more", addMore),
         faint(count === 0 ? (searches ? "Nothing was found." : "There is nothing here that you may list.")
                           : plural(count, searches ? "result" : "item") + (batch.more ? " so far" : "")));
    return place;
  }

  function addMore() {
    fill(end, faint("Loading…"));
    addBatch().catch(error => fill(end, button("Try again", addMore), failure(error)));
  }

  return [headingOf(page, await addBatch(), searches), folders, files, end];
}
