// An object's page: what it shows, how it is kept, and what can be done with it.
import {addressOf, ask, pageOf, pause} from "./agent.js";
import {framePlayer} from "./frames.js";
import {button, faint, failure, fill, fillLater, heading, kindText, make, name, partsOf, plural, sizeText, tagsOf, timeText} from "./parts.js";
import {auditSection, rightsSection} from "./rights.js";
import {tileViewer} from "./tiles.js";

const DAY = 24 * 3600 * 1000;
const HEALTH = {ok: "span.good", degraded: "span.warning"};
const listText = words => words.length > 0 && name(words.map(word => word.shown).join(", "));
const daysText = milliseconds => milliseconds < DAY ? plural(milliseconds / 1000, "second") : plural(milliseconds / DAY, "day");

function factsOf(object) {
  const isFolder = object.type === "dir", archived = object.tier === "archived";
  const arrivals = [object.fixed && "are fixed content", object.retain > 0 && `are retained for ${daysText(object.retain)}`,
                    object.cache_bytes > 0 && `are archived, and ${sizeText(object.cache_bytes)} stay online`];
  return {
    "Kind": isFolder ? "directory" : object.type === "link" ? "link" : kindText(object.media_type) || "file",
    "Preview": object.card_failure && make("span.failure", {}, name(object.card_failure)),
    "Size": !isFolder && [sizeText(object.size), object.size >= 1024 && ` (${plural(object.size, "byte")})`],
    "Stored": !isFolder && object.stored_bytes < object.size && sizeText(object.stored_bytes),
    "Pixels": object.width > 0 && `${object.width} × ${object.height}`,
    "Modified": timeText(object.modified * 1000),
    "Tags": object.tags.length > 0 ? tagsOf(object) : "none",
    "Layout": object.layout,
    "Disk servers": listText(object.disks),
    "Health": make(HEALTH[object.health] ?? "span.failure", {}, object.health),
    "Tier": !isFolder && make(archived ? "span.warning" : "span", {id: "tier"}, object.tier),
    "Address": object.address && make("code", {}, object.address),
    "Signed": object.address && ["by ", name(object.writer), ` at ${timeText(object.signed)}`],
    "Retained until": object.retained_until > 0 && timeText(object.retained_until),
    "Held by": listText(object.holds),
    "Arrivals": isFolder && arrivals.filter(Boolean).join("; "),
  };
}

function factsSection(object) {
  const thumbnail = object.viewer === "thumbnail" && make("img", {src: addressOf("thumbnail", {name: object.key}), alt: "Its thumbnail"});
  const facts = Object.entries(factsOf(object)).filter(([, value]) => value);
  return make("section", {}, thumbnail ? make("div.picture", {}, thumbnail) : make("h2", {}, "Facts"),
              make("dl", {}, facts.map(([term, value]) => [make("dt", {}, term), make("dd", {}, value)])));
}

function viewerSection(object, signal) {
  const viewer = {tiles: tileViewer, frames: framePlayer}[object.viewer];
  if (!viewer)
    return null;
  if (object.tier === "archived")
    return make("section", {}, `Stage this ${kindText(object.media_type)} to look at it.`);
  const section = make("section", {}, faint("Opening…"));
  fillLater(section, () => viewer(object.key, signal));
  return section;
}

// The buttons that move it between tiers, and a line that says how far that has come.
function moversOf(object, signal, reload) {
  const progress = make("div", {role: "status"}), isFolder = object.type === "dir";
  const labels = {archive: "Archive", stage: "Stage"}, doing = {archive: "Archiving", stage: "Staging"};
  const verbs = isFolder ? ["archive", "stage"] : [object.tier === "archived" ? "stage" : "archive"];
  const buttons = verbs.map(verb => button(labels[verb] + (isFolder ? " all" : ""), () => follow(verb, true), {id: verb}));

  async function follow(verb, begins) {
    const look = () => ask("moves", {name: object.key, of: verb}, signal);
    buttons.forEach(one => one.disabled = true);
    try {
      let moves = await (begins ? ask(verb, {name: object.key}, signal, "POST") : look());
      const changes = begins || moves.pending > 0;
      for (let wait = 100; moves.pending > 0; wait = Math.min(wait * 1.3, 2000)) {
        fill(progress, make("p", {}, `${doing[verb]} ${plural(moves.pending, "object")}… It goes on if you leave this page.`));
        await pause(wait, signal);
        moves = await look();
      }
      if (moves.failed > 0)
        throw new Error(`Cannot ${verb} ${plural(moves.failed, "object")}: ${moves.reason}`);
      if (isFolder)
        fill(progress, make("p.good", {}, `All of it is ${verb === "archive" ? "archived" : "online"}.`));
      else if (changes)
        reload();
    } catch (error) {
      fill(progress, failure(error));
    }
    buttons.forEach(one => one.disabled = false);
  }

  if (object.moving && !isFolder)
    follow(verbs[0], false);
  return {buttons, progress};
}

function openerOf(object) {
  if (object.type === "dir")
    return make("a.button.first", {href: pageOf({in: object.key})}, "Browse");
  return make("a.button.first", {id: "download", href: addressOf("download", {name: object.key}), download: ""},
              object.tier === "archived" ? "Stage and download" : "Download");
}

export async function objectPage(key, signal, reload) {
  const object = await ask("object", {name: key}, signal), place = partsOf(object);
  const {buttons, progress} = moversOf(object, signal, reload);
  return [heading(place.slice(0, -1), place.at(-1).shown, [openerOf(object), buttons]), progress,
          viewerSection(object, signal),
          make("div.columns", {}, factsSection(object), rightsSection(object, signal)),
          auditSection(object, signal)];
}
