// A family's card: its state, its plots, and what an operator can do to it.
import { button, duration, element, paragraph } from "./parts.js";
import { plot } from "./plot.js";

function actions(family, versions, act) {
  const route = `families/${encodeURIComponent(family.family)}`;
  const option = (label, value) => new Option(label, value, false, value === (family.version ?? "none"));
  const options = versions.map((v) => option(`version ${v.version}`, v.version));
  const choice = element("select", { ariaLabel: "The version to pin" }, option("no version", "none"), ...options);
  const row = element("div", { className: "actions" }, choice);
  row.append(button("Pin", () => act("PUT", `${route}/pin/${choice.value}`)));
  if (family.state === "pinned") row.append(button("Unpin", () => act("DELETE", `${route}/pin`)));
  if (family.version) row.append(button("Roll back", () => act("POST", `${route}/rollback`)));
  if (family.problems) {
    const question = `Delete the ${family.problems} recorded problems? The family's versions stay.`;
    row.append(button("Delete", () => confirm(question) && act("DELETE", route)));
  }
  return row;
}

// `versions` are the family's own, and `act` sends a method and a route to the server.
export function familyCard(family, versions, act) {
  const title = element("h3", {}, family.name ?? family.family);
  if (family.name) title.append(" ", element("small", {}, family.family));
  const badge = element("strong", { className: `state ${family.state}` }, family.state);
  const card = element("article", {}, title, element("p", {}, badge, ` ${family.detail}`));
  if (family.shape) {
    const [variables, equalities, inequalities] = family.shape;
    const size = `${variables} variables, ${equalities} equalities, ${inequalities} inequalities`;
    card.append(paragraph(`${size}; ${family.problems} problems recorded`, "quiet"));
  }
  card.append(actions(family, versions, act));
  if (family.seconds.length) card.append(plot("Time of a solve", family.seconds, versions, duration));
  if (family.steps.length) card.append(plot("Factorisations", family.steps, versions));
  return card;
}
