// Every text from the server enters the page as a text node, and never as markup.
import { plot } from "./plot.js";

const REFRESH_MILLISECONDS = 5000, MOST_ROWS = 500;
const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const paragraph = (text, className = "") => element("p", { className }, text);
const figure = (value) => (value === null ? "–" : String(Number(value.toPrecision(8))));

function table(titles, rows) {
  const line = (tag) => (cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const more = rows.length > MOST_ROWS ? [[`and ${rows.length - MOST_ROWS} more`]] : [];
  return element("table", {}, line("th")(titles), ...[...rows.slice(0, MOST_ROWS), ...more].map(line("td")));
}

async function call(route, options = {}) {
  const key = sessionStorage.getItem("key");
  const response = await fetch(route, { ...options, headers: key ? { "X-API-Key": key } : {} });
  if (response.status === 401) byId("login").hidden = false;
  if (response.status === 401) throw new Error(key ? "That API key is wrong." : "Enter the API key.");
  if (!response.ok) throw new Error((await response.json()).detail);
  return response.json();
}

function familyCard(family, versions) {
  const [variables, equalities, inequalities] = family.shape ?? [];
  const size = `${variables} variables, ${equalities} equalities, ${inequalities} inequalities; `;
  const champion = family.version ? `Solved by version ${family.version}` : "Solved by champion";
  const card = element("article", {}, element("h3", {}, family.family));
  card.append(paragraph(`${family.shape ? size : ""}${family.problems} problems recorded.`));
  card.append(paragraph(family.steps.length ? `${champion}. Factorisations for each request:` : `${champion}.`));
  if (family.steps.length) card.append(plot(family.steps, versions.filter((v) => v.family === family.family)));
  return card;
}

function versionRow(v) {
  const run = v.run_url ? element("a", { href: v.run_url, rel: "noreferrer" }, "MLflow run") : "";
  const created = new Date(1000 * v.created).toLocaleString();
  return [String(v.version), v.name, v.family ?? "", v.aliases.join(", "), created, run];
}

async function refresh() {
  try {
    const { versions, registry_reachable } = await call("policies");
    const titles = ["version", "name", "family", "aliases", "created", ""];
    byId("registry").replaceChildren(table(titles, versions.map(versionRow).reverse()));
    const { families, learning } = await call("families");
    const none = learning ? "No problem has repeated yet." : "Start the server with --learn to record them.";
    const cards = families.map((family) => familyCard(family, versions));
    byId("families").replaceChildren(...(cards.length ? cards : [paragraph(none)]));
    byId("notice").textContent = registry_reachable ? "" : "MLflow does not answer; cached versions serve.";
  } catch (error) {
    byId("notice").textContent = error.message;
  }
}

function answerNodes(answer) {
  const { name, version } = answer.policy, { variables, rows } = answer.solution;
  const steps = `${answer.iterations} steps from a ${answer.start} start`;
  const by = `${(1000 * answer.solve_seconds).toPrecision(3)} ms by ${name}${version ? `/${version}` : ""}`;
  const summary = element("p", {}, element("strong", {}, answer.status), `: objective ${figure(answer.objective)}, ${steps}, ${by}`);
  const warnings = answer.warnings.map((warning) => paragraph(warning, "fault"));
  if (answer.explanation) {
    const culprits = answer.explanation.culprits.map((c) => [c.name, c.kind.replace("_", " ")]);
    return [summary, ...warnings, table(["cause", "kind"], culprits)];
  }
  return [
    summary,
    ...warnings,
    table(["variable", "value", "reduced cost"], variables.map((v) => [v.name, figure(v.value), figure(v.reduced_cost)])),
    table(["row", "activity", "multiplier"], rows.map((r) => [r.name, figure(r.activity), figure(r.multiplier)])),
  ];
}

async function solve(body) {
  byId("answer").replaceChildren(paragraph("Solving…"));
  try {
    byId("answer").replaceChildren(...answerNodes(await call("solve?named=true&explain=true", { method: "POST", body })));
  } catch (error) {
    byId("answer").replaceChildren(paragraph(error.message, "fault"));
  }
}

function on(id, name, action) {
  byId(id).addEventListener(name, (event) => (event.preventDefault(), action(event)));
}

on("solve", "submit", () => solve(byId("problem").value));
on("file", "change", (event) => event.target.files[0] && solve(event.target.files[0]));
on("problem", "dragover", () => {});
on("problem", "drop", ({ dataTransfer }) => solve(dataTransfer.files[0] ?? dataTransfer.getData("text")));
on("login", "submit", () => (sessionStorage.setItem("key", byId("key").value.trim()), refresh()));
refresh();
setInterval(refresh, REFRESH_MILLISECONDS);
