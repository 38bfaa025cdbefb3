// The list of jobs, and the one that is opened, with its convergence and its log.
import { convergence } from "./convergence.js";
import { button, clock, draw, duration, element, figure, paragraph, table } from "./parts.js";
import { call, request } from "./server.js";

const JOBS_PER_PAGE = 20;
const BUSY_MILLISECONDS = 1000, IDLE_MILLISECONDS = 5000;
const byId = (id) => document.getElementById(id);
const routeOf = (job) => `jobs/${encodeURIComponent(job.id)}`;
const titleOf = (job) => job.name || job.id.slice(0, 8);
const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
const isOpen = (job) => job.state === "queued" || job.state === "running";

// The `before` of each page that was turned to.
const pages = [];
let opened = null;
let timer = null;
let latestRefresh = 0;

function standing(job) {
  if (job.state === "queued") return `place ${job.place}`;
  if (job.private) return "private";
  if (job.failure) return job.failure.error.replaceAll("_", " ");
  if (job.summary) {
    const { status, objective } = job.summary;
    return objective === null ? status : `${status}, objective ${figure(objective)}`;
  }
  if (job.state !== "running") return "";
  const { phase, step, gap } = job.progress ?? { phase: "starting", gap: null };
  return gap === null ? phase : `${phase}, step ${step}, gap ${gap.toExponential(1)}`;
}

function elapsed(job) {
  if (job.started === null) return job.summary ? duration(job.summary.solve_seconds) : "";
  if (job.ended) return duration(job.ended - job.started);
  return duration(Math.max(Math.round(Date.now() / 1000 - job.started), 1));
}

async function attempt(action) {
  try {
    await action();
    byId("job-fault").textContent = "";
  } catch (error) {
    byId("job-fault").textContent = error.message;
  }
  await refreshJobs();
}

// A plain link could not send the API key.
async function download(job, format) {
  const answer = await (await request(`${routeOf(job)}/answer?format=${format}`)).blob();
  const link = element("a", { href: URL.createObjectURL(answer), download: `${titleOf(job)}.answer.${format}` });
  link.click();
  URL.revokeObjectURL(link.href);
}

function removal(job) {
  const [label, question, route, method] = isOpen(job)
    ? ["Cancel", `Cancel ${titleOf(job)}?`, "/cancel", "POST"]
    : ["Delete", `Delete ${titleOf(job)}, with its answer and its log?`, "?result=false", "DELETE"];
  return button(label, () => confirm(question) && attempt(() => call(routeOf(job) + route, { method })));
}

const badge = (job) => element("strong", { className: `state ${job.state}` }, job.state);

function row(job) {
  const open = button(titleOf(job), () => attempt(() => (opened = job.id)));
  open.className = "link";
  open.ariaPressed = job.id === opened;
  const entries = job.size ? job.size.entries.toLocaleString() : "";
  return [open, badge(job), standing(job), elapsed(job), entries, clock(job.submitted)];
}

function listNodes({ jobs, next }) {
  if (!jobs.length && !pages.length) return [paragraph("There are none. The command qproxip jobs submit queues them.")];
  const list = table(["job", "state", "", "time", "non-zeros", "submitted"], jobs.map(row));
  const newer = button("Newer", () => attempt(() => pages.pop()));
  const older = button("Older", () => attempt(() => pages.push(next)));
  newer.disabled = !pages.length;
  older.disabled = next === null;
  return newer.disabled && older.disabled ? [list] : [list, element("div", { className: "actions" }, newer, older)];
}

function facts(job) {
  const found = [];
  if (job.size) found.push(`${counted(job.size.variables, "variable")}, ${counted(job.size.rows, "row")}`);
  if (job.progress) found.push(counted(job.progress.threads, "thread"));
  if (job.attempts > 1) found.push(`attempt ${job.attempts}`);
  return found.join("; ");
}

function card(job, log) {
  const title = element("h3", {}, job.name, " ", element("small", {}, job.id));
  const actions = element("div", { className: "actions" });
  if (job.state === "done" && !job.private) {
    actions.append(
      button("Download as JSON", () => attempt(() => download(job, "json"))),
      button("Download as .npz", () => attempt(() => download(job, "npz"))),
    );
  }
  actions.append(removal(job), button("Close", () => attempt(() => (opened = null))));
  const faults = job.failure ? [job.failure.detail] : (job.summary?.warnings ?? []);
  const nodes = [title, element("p", {}, badge(job), ` ${standing(job)}`), paragraph(facts(job), "quiet")];
  nodes.push(...faults.map((fault) => paragraph(fault, "fault")), actions);
  if (job.progress?.gaps.length > 1) nodes.push(convergence(job.progress.gaps));
  if (log) nodes.push(element("pre", { tabIndex: 0, ariaLabel: "The log" }, log));
  return element("article", {}, ...nodes);
}

// The log follows its end, unless the reader has scrolled up.
function drawOpened(found) {
  const before = byId("job").querySelector("pre");
  const isAtEnd = !before || before.scrollTop + before.clientHeight >= before.scrollHeight - 1;
  const { scrollTop, scrollLeft } = before ?? { scrollLeft: 0 };
  draw("job", found, () => (found ? [card(found.job, found.log)] : []));
  const after = byId("job").querySelector("pre");
  if (after && after !== before) after.scrollTo(scrollLeft, isAtEnd ? after.scrollHeight : scrollTop);
}

async function fetchOpened() {
  if (!opened) return null;
  try {
    const job = await call(`${routeOf({ id: opened })}?result=false`);
    return { job, log: job.private ? "" : await (await request(`${routeOf(job)}/log`)).text() };
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

export async function refreshJobs() {
  const own = ++latestRefresh;
  let isBusy = false;
  clearTimeout(timer);
  try {
    const page = await call(`jobs?limit=${JOBS_PER_PAGE}${pages.length ? `&before=${pages.at(-1)}` : ""}`);
    const found = await fetchOpened();
    if (own !== latestRefresh) return;
    isBusy = page.jobs.some(isOpen) || (found && isOpen(found.job));
    draw("jobs", [page, opened, page.jobs.map(elapsed)], () => listNodes(page));
    drawOpened(found);
  } catch (error) {
    if (own !== latestRefresh) return;
    draw("jobs", error.message, () => [paragraph(error.message, "quiet")]);
  }
  timer = setTimeout(refreshJobs, isBusy ? BUSY_MILLISECONDS : IDLE_MILLISECONDS);
}
