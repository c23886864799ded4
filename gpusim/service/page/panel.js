// One job: its answer or its progress, what can be done with it, and what it rests on.
import { $, api, busy, capital, changed, compact, counted, duration, element, isTable, items, request, row, save, say, whole } from "./common.js";
import { reopen } from "./form.js";
import { plot } from "./plot.js";

const MOST_LISTED = 16;
const isActive = job => job.state === "queued" || job.state === "running";
const percent = fraction => `${+(100 * fraction).toPrecision(3)}%`;
const bytes = size => (size < 1e6 ? `${whole(size / 1e3)} kB` : size < 1e9 ? `${compact(size / 1e6)} MB` : `${compact(size / 1e9)} GB`);
let shown = null, logWarnings = [];

export const share = job => (job.total ? job.done / job.total : 0);

export function standing(job) {
  if (job.state === "done") return `${compact(job.done)} ${job.unit} in ${duration(job.seconds)}`;
  if (job.state === "running" && job.verb === "staff" && job.unit !== "hours") return "searching for the fewest servers";
  if (!job.total) return { running: "planning", queued: "waiting for its turn" }[job.state] ?? "nothing counted";
  const left = job.state === "running" && job.seconds_left !== null ? `, ${duration(job.seconds_left)} left` : "";
  return `${Math.floor(100 * share(job))}% of ${compact(job.total)} ${job.unit}${left}`;
}

export function showJob(job) {
  if (!changed("job", job)) return;
  const done = job.state === "done", isAnother = job.id !== shown?.id;
  shown = job;
  if (isAnother) say("action-error", null);
  $("job-name").textContent = job.name;
  $("job-facts").textContent = [job.seed_text && `seed ${job.seed_text}`, `job ${job.id}`].filter(Boolean).join(" · ");
  if (changed("state", job.state)) Object.assign($("job-state"), { className: `state ${job.state}`, textContent: job.state });
  Object.assign($("progress"), { className: job.state, value: share(job) });
  if (job.state === "running" && (!job.total || job.verb === "staff" && job.unit !== "hours")) $("progress").removeAttribute("value");
  $("standing").hidden = done || job.state === "failed";
  $("pace").textContent = capital(standing(job));
  say("sentence", done ? job.sentence : null);
  say("job-error", job.error);
  showActions(job);
  if (changed("answer", [job.id, done && job.seconds])) showAnswer(job);
  showNotices();
  if (changed("model", job.id)) $("model").replaceChildren(...terms(modelInWords(job)));
  $("figures").replaceChildren(...terms(figures(job)));
  showEstimates(job);
  showWorkers(job);
}

function showActions(job) {
  const done = job.state === "done", focused = document.activeElement;
  for (const button of $("job").querySelectorAll("[data-file]")) button.hidden = !done;
  $("cancel").hidden = !isActive(job);
  $("resume").hidden = isActive(job) || done;
  Object.assign($("tighten"), {
    hidden: !done || !job.tighter,
    textContent: job.verb === "sample" ? "More draws" : "Tighter tolerance",
    title: job.tighter ? `Go on to ${goalInWords(job.tighter)}` : "",
  });
  if (focused.hidden) $("job-name").focus();
}

function showNotices() {
  const texts = [...shown.notices, ...shown.warnings, ...logWarnings];
  if (changed("notices", texts)) $("notices").replaceChildren(...items(texts));
  const notes = shown.notes.filter(note => !texts.includes(note));
  $("sources").hidden = !notes.length;
  if (changed("notes", notes)) $("notes").replaceChildren(...items(notes));
}

function table(title, [head, ...body]) {
  return element("div", { className: "scroll", tabIndex: 0, role: "region", ariaLabel: title },
    element("table", {}, element("thead", {}, row(head, "th")), element("tbody", {}, ...body.map(cells => row(cells)))));
}

const section = (title, ...content) => element("section", {}, element("h3", {}, title), ...content);

async function showAnswer(job) {
  const isStillShown = () => shown.id === job.id && shown.state === "done" && shown.seconds === job.seconds;
  logWarnings = [];
  $("settling").open = $("work").open = job.state !== "done";
  $("draws").hidden = true;
  $("answer").replaceChildren(job.state === "done" ? element("p", { className: "muted waiting" }, "Drawing the answer…") : "");
  if (job.state !== "done") return;
  if (job.verb === "sample") showFiles(job, isStillShown);
  const answer = await api(`jobs/${job.id}/answer`).catch(error => error);
  if (!isStillShown()) return;
  if (answer instanceof Error) return $("answer").replaceChildren(element("p", { className: "error" }, answer.message));
  say("sentence", shown.sentence = answer.sentence);
  logWarnings = answer.warnings;
  showNotices();
  const shifts = answer.shifts.map(({ start, end, people }) => [start, end, whole(people)]);
  $("answer").replaceChildren(...[
    element("div", { className: "pictures" }, ...answer.pictures.map(picture => element("img", picture)),
      shifts.length > 0 && section("Shifts", table("Shifts", [["from", "to", "people"], ...shifts]))),
    section("In figures", table("The answer in figures", answer.table), element("ul", { className: "muted" }, ...items(answer.notes))),
    answer.beside && section("The model against the log", table("The model against the log", answer.beside)),
  ].filter(Boolean));
}

async function showFiles(job, isStillShown) {
  const found = await api(`jobs/${job.id}/files`).catch(error => error);
  if (!isStillShown()) return;
  const link = (name, text, className = "") => element("a", { href: `gpusim/api/jobs/${job.id}/files/${name}`, download: "", className }, text);
  $("draws").hidden = false;
  $("draws").replaceChildren(element("h3", {}, "Files"), ...found instanceof Error ? [element("p", { className: "error" }, found.message)] : [
    element("div", { className: "row" }, link("draws.zip", "Download all as a zip", "button"),
      element("span", { className: "muted" }, `${counted(found.count, "Parquet file")}, ${bytes(found.bytes)}, in `, element("code", {}, found.path))),
    table("Files", [["file", "size"], ...found.files.map(file => [link(file.name, file.name), bytes(file.bytes)])]),
    found.count > found.files.length ? element("p", { className: "muted" }, `The other ${whole(found.count - found.files.length)} are in the zip.`) : "",
  ]);
}

function terms(values) {
  return Object.entries(values).filter(([, value]) => value)
    .map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));
}

function inWords(value, isInner) {
  if (Array.isArray(value)) {
    const text = value.slice(0, MOST_LISTED).map(each => inWords(each, true)).join(", ");
    const all = value.length > MOST_LISTED ? `${text}, … (${value.length} in all)` : text;
    return isInner ? `[${all}]` : all;
  }
  if (!isTable(value)) return String(value);
  const { dist, ...rest } = value;
  const text = [dist, ...Object.entries(rest).map(([key, each]) => `${key} ${inWords(each, true)}`)].filter(Boolean).join(", ");
  return isInner ? `(${text})` : text;
}

// A line for each part of a nested table, such as a network's classes.
function inLines(value, path = []) {
  const isNested = isTable(value) && !value.dist && Object.values(value).some(isTable);
  if (isNested) return Object.entries(value).map(([key, each]) => inLines(each, [...path, key])).join("\n");
  return (path.length ? `${path.join(".")}: ` : "") + inWords(value);
}

// What came from a log is named by its file.
function modelInWords({ model, inputs }) {
  if (!isTable(model)) return { Model: model && inWords(model) };
  const source = key => inputs.find(({ role }) => role === (key === "service_means" ? "service" : key));
  const words = { opens: timeOfDay, kind: kind => String(kind).replaceAll("_", " ") };
  return Object.fromEntries(Object.entries({ kind: model.kind, ...model }).map(([key, value]) =>
    [capital(key).replaceAll("_", " "), source(key) ? `from ${source(key).name}` : (words[key] ?? inLines)(value)]));
}

function timeOfDay(time) {
  const [count, unit] = String(time).split(" "), minutes = Math.round(count * { s: 1 / 60, min: 1, h: 60 }[unit]);
  return minutes >= 0 ? `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}` : inWords(time);
}

function goalInWords({ rtol, atol, replications }) {
  return replications ? whole(replications) : [rtol && percent(rtol), atol && `±${atol}`].filter(Boolean).join(" or ");
}

function figures(job) {
  const running = job.state === "running", done = job.state === "done";
  return {
    Tolerance: done && job.reached && !job.reached.replications && goalInWords(job.reached),
    [capital(job.unit)]: job.total && (done ? whole(job.done) : `${whole(job.done)} of ${whole(job.total)}`),
    "Per second": running && job.rate && compact(job.rate),
    "Time left": running && job.seconds_left !== null && duration(job.seconds_left),
    "Time run": duration(job.seconds),
    Submitted: new Date(1000 * job.submitted).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  };
}

// Those of a staffing belong to whichever count it is trying, and would mislead.
function showEstimates(job) {
  const estimates = job.verb === "estimate" ? job.estimates : [];
  $("settling").hidden = !estimates.length || (job.state === "done" && job.history.length < 3);
  $("estimates-title").textContent = `${job.state === "done" ? "How the estimates settled" : "Estimates so far"}, `
    + `with ${percent(job.confidence_level)} intervals of simulation error`;
  $("estimates").replaceChildren(...estimates.map((each, index) => {
    const [value, interval] = each.percent ?? [each.value, each.interval], factor = each.percent ? 100 : 1;
    const unit = each.percent ? "%" : ` ${each.unit ?? ""}`;
    const points = job.history.map(([count, rows]) => [count, ...rows[index].map(x => x === null ? NaN : factor * x)]);
    return element("figure", {},
      element("figcaption", {},
        element("strong", {}, each.quantity), element("span", { className: "value" }, value + unit),
        element("span", { className: "muted" }, [each.description, each.guarantee, each.view].filter(Boolean).join(", ")),
        element("span", { className: "muted" }, interval)),
      plot(each.quantity, points, job.total));
  }));
}

// The rows add up to the total, which a finished job then squares with its answer.
function showWorkers(job) {
  const { workers } = job, running = job.state === "running", all = workers.reduce((sum, each) => sum + each.done, 0);
  $("work").hidden = !workers.length;
  const speed = (rate, responsive) => (running ? [responsive === false ? "unresponsive" : compact(rate)] : []);
  const spare = job.state === "done" && ["replications", "draws"].includes(job.unit) ? all - job.done : 0;
  const reason = spare < 0 ? "Run earlier, by workers not recorded"
    : job.verb === "staff" ? "Spent on the search" : "Run, but not in the answer";
  const squared = [[reason, "", `${spare < 0 ? "+" : "−"}${whole(Math.abs(spare))}`, ""], ["In the answer", "", whole(job.done), ""]];
  $("workers").replaceChildren(
    element("thead", {}, row(["Worker", "Back end", job.unit === "draws" ? "Draws" : "Replications", "Share", ...running ? ["Per second"] : []], "th")),
    element("tbody", {}, ...workers.map(({ name, backend, done, rate, responsive }) =>
      row([name, backend, whole(done), percent(done / all), ...speed(rate, responsive)]))),
    element("tfoot", {}, row(["Total", "", whole(all), "100%", ...speed(workers.reduce((sum, each) => sum + each.rate, 0))]),
      ...(spare ? squared : []).map(cells => row(cells))));
}

export function offerActions(refresh) {
  const on = (button, work) => { button.onclick = () => busy(button, "action-error", () => work(shown)); };
  for (const action of ["cancel", "resume", "tighten"]) on($(action), job => api(`jobs/${job.id}/${action}`, {}).then(refresh));
  on($("rerun"), reopen);
  on($("delete"), async job => {
    if (!confirm(`Delete “${job.name}”, with its answer, its attached logs and any draws in its folder?`)) return;
    await api(`jobs/${job.id}/delete`, {});
    location.hash = "new";
  });
  for (const button of $("job").querySelectorAll("[data-file]")) {
    const { file } = button.dataset;
    on(button, async job => {
      const name = job.name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60).replace(/^-|-$/g, "") || job.id;
      save(await (await request(`jobs/${job.id}/${file}`)).blob(), `${name}-${file}`);
    });
  }
}
