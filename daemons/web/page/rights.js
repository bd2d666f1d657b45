// The parts of an object's page that say who may use it and why, and who has.
import {ask} from "./agent.js";
import {faint, fillLater, make, name, plural, sizeText, table, timeText} from "./parts.js";

const verdict = (permit, yes, no) => make(permit ? "span.good" : "span.failure", {}, permit ? yes : no);

async function decisions(object, principal, signal) {
  const {rights} = await ask("rights", {name: object.key, as: encodeURIComponent(principal)}, signal);
  return table("table", [], rights.map(one => [[verdict(one.permit, "✓ ", "✗ "), one.right], name(one.reason)]));
}

// In the words of sheaf-policy(5), whatever keys it has.
function termsText(value) {
  if (Array.isArray(value))
    return value.map(termsText).join(", ");
  if (typeof value === "object")
    return Object.entries(value).map(([key, inner]) => `${key} ${termsText(inner)}`).join("; ");
  return String(value);
}

function conditionItem({name: title, effect, rights, ...terms}) {
  return make("li", {}, make("b", {}, `${effect} ${termsText(rights)}`), title && [": ", name(title)],
              Object.entries(terms).map(([key, value]) => faint(`${key}: `, name(termsText(value)))));
}

function stakeOf({stakeholder, owner, conditions}) {
  return [make("h3", {}, "The policy of ", name(stakeholder), owner && ", the owner"),
          conditions.length > 0 ? make("ul.conditions", {}, conditions.map(conditionItem))
                                : faint(`It has no condition on this path, and so permits ${owner ? "only the owner" : "nobody"}.`)];
}

export function rightsSection(object, signal) {
  const answer = make("div", {id: "rights"}), policies = make("div", {id: "policies"});
  const who = make("input", {type: "text", placeholder: "Someone else, such as user:alice", ariaLabel: "Principal", spellcheck: false});
  const explain = event => {
    event?.preventDefault();
    fillLater(answer, () => decisions(object, who.value.trim(), signal));
  };

  explain();
  fillLater(policies, () => ask("conditions", {name: object.key}, signal).then(
    ({stakes}) => [stakes.map(stakeOf), stakes.length > 1 && make("p.faint", {}, "A right needs a permit from each of them.")],
    error => make("p.faint", {}, "The policies are not shown: ", name(error.message))));
  return make("section", {}, make("h2", {}, "Who may use it, and why"), answer,
              make("form.row", {onsubmit: explain}, who, make("button", {}, "Explain")), policies);
}

function recordRow(record) {
  const notes = [record.below, record.grant && `by grant ${record.grant}`, record.disk && `${sizeText(record.bytes)}, by ${record.disk}`, record.detail];
  return [timeText(record.time), name(record.principal), record.action, verdict(record.permit, "permit", "deny"),
          name(notes.filter(Boolean).join("; "))];
}

async function trailOf(object, lookups, signal) {
  const {records, count} = await ask("audit", {name: object.key, lookups: lookups ? 1 : ""}, signal);
  return [count > 0 && table("table.trail", ["Time", "Who", "Action", "Decision", "Detail"], records.reverse().map(recordRow)),
          faint(count > records.length ? `The latest ${records.length} of ${plural(count, "record")}; "sheaf audit" prints all.` : plural(count, "record"))];
}

export function auditSection(object, signal) {
  const trail = make("div", {id: "trail"}, faint("Reading the log…"));
  const load = () => fillLater(trail, () => trailOf(object, lookups.checked, signal).catch(
    error => faint("The trail is not shown: ", name(error.message))));
  const lookups = make("input", {type: "checkbox", onchange: load});

  load();
  return make("section", {}, make("h2", {}, "Audit trail"), make("label.faint", {}, lookups, " With listings, searches and previews"), trail);
}
