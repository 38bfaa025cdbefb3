import { familyCard } from "./family.js";
import { refreshJobs } from "./jobs.js";
import { clock, draw, duration, element, figure, paragraph, table } from "./parts.js";
import { call } from "./server.js";

const REFRESH_MILLISECONDS = 5000;
const byId = (id) => document.getElementById(id);

async function act(method, route) {
  try {
    await call(route, { method });
    byId("refusal").textContent = "";
  } catch (error) {
    byId("refusal").textContent = error.message;
  }
  await refresh(true);
}

function verdictCell(verdict) {
  if (!verdict) return "";
  const { work, rival, count, problems, refusal, summary } = verdict;
  const [mean, low, high] = [work.mean, work.low, work.high].map((ratio) => ratio.toFixed(3));
  const outcome = refusal ? `refused, since ${refusal}` : "passed";
  return element("span", { title: summary }, `${mean} [${low}, ${high}] of the work of ${rival}, on ${count} ${problems}: ${outcome}`);
}

function versionRow(v) {
  const run = v.run_url ? element("a", { href: v.run_url, rel: "noreferrer" }, "MLflow run") : "";
  return [String(v.version), v.name, v.family ?? "", v.aliases.join(", "), clock(v.created), verdictCell(v.verdict), v.promoted_by ?? "", run];
}

async function refresh(evenInUse = false) {
  try {
    const { versions, registry_reachable } = await call("policies");
    const titles = ["version", "name", "family", "aliases", "created", "verdict", "promoted by", ""];
    draw("registry", versions, () => [table(titles, versions.map(versionRow).reverse())]);
    const { families, learning } = await call("families");
    const none = learning ? "No problem has repeated yet." : "Start the server with --learn to record them.";
    const card = (family) => familyCard(family, versions.filter((v) => v.family === family.family), act);
    if (evenInUse || !byId("families").querySelector("select:focus, svg:hover")) {
      draw("families", [families, versions], () => (families.length ? families.map(card) : [paragraph(none)]));
    }
    byId("notice").textContent = registry_reachable ? "" : "MLflow does not answer; cached versions serve.";
  } catch (error) {
    byId("notice").textContent = error.message;
  }
}

function answerNodes(answer) {
  const { name, version } = answer.policy, { variables, rows } = answer.solution;
  const steps = `${answer.iterations} steps from a ${answer.start} start`;
  const by = `${duration(answer.solve_seconds)} by ${name}${version ? `/${version}` : ""}`;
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
  byId(id).addEventListener(name, (event) => {
    event.preventDefault();
    action(event);
  });
}

on("solve", "submit", () => solve(byId("problem").value));
on("file", "change", (event) => event.target.files[0] && solve(event.target.files[0]));
on("problem", "dragover", () => {});
on("problem", "drop", ({ dataTransfer }) => solve(dataTransfer.files[0] ?? dataTransfer.getData("text")));
on("login", "submit", () => {
  sessionStorage.setItem("key", byId("key").value.trim());
  refresh();
  refreshJobs();
});
refresh();
refreshJobs();
setInterval(refresh, REFRESH_MILLISECONDS);
