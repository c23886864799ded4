// Users' text enters the page only as text nodes, never as markup.
import { compact, plot } from "./plot.js";

const MOST_BYTES = 64 * 2 ** 20;
const $ = id => document.getElementById(id);
const whole = number => Math.round(number).toLocaleString("en");
const isActive = job => job.state === "queued" || job.state === "running";
const share = job => (job.total ? job.done / job.total : 0);
const selected = () => location.hash.slice(1);
const attached = new Map(); // Logs by name, in base 64.
const drawn = new Map();

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Redrawing what has not changed would lose the reader's focus and selection.
function changed(part, data) {
  const text = JSON.stringify(data), before = drawn.get(part);
  drawn.set(part, text);
  return text !== before;
}

function say(id, message) {
  $(id).textContent = message ?? "";
  $(id).hidden = !message;
}

function duration(seconds) {
  const s = Math.round(seconds);
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${s % 60} s`;
  if (s < 172800) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${whole(s / 86400)} days`;
}

async function api(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`gpusim/api/${path}`, body && post).catch(() => {
    throw new Error("The scheduler does not answer.");
  });
  const data = await response.json();
  if (!response.ok) throw new Error(data.error);
  return data;
}

function summary(job) {
  if (job.state === "done") return `${compact(job.done)} ${job.unit} in ${duration(job.seconds)}`;
  if (!job.total) return job.state === "running" ? "planning" : "nothing counted";
  const left = job.state === "running" && job.seconds_left !== null ? `, ${duration(job.seconds_left)} left` : "";
  return `${Math.floor(100 * share(job))}% of ${compact(job.total)}${left}`;
}

function showList(jobs) {
  $("no-jobs").hidden = jobs.length > 0;
  const links = jobs.map(job => {
    const link = $(`job-${job.id}`) ?? element("a", { id: `job-${job.id}`, href: `#${job.id}` });
    link.ariaCurrent = job.id === selected();
    if (!link.firstChild) {
      link.append(element("strong", { title: job.name }, job.name), element("span"),
        element("progress", { max: 1 }), element("span", { className: "muted" }));
    }
    const [, state, bar, line] = link.children;
    Object.assign(state, { className: `state ${job.state}`, textContent: job.state });
    Object.assign(bar, { className: job.state, value: share(job) });
    line.textContent = summary(job);
    return link;
  });
  if (changed("list", jobs.map(job => job.id))) {
    $("jobs").replaceChildren(...links.map(link => element("li", {}, link)));
  }
}

function showJob(job) {
  const running = job.state === "running", done = job.state === "done";
  $("job-name").textContent = job.name;
  $("job-id").textContent = job.id;
  Object.assign($("job-state"), { className: `state ${job.state}`, textContent: job.state });
  Object.assign($("progress"), { className: job.state, value: share(job) });
  $("cancel").hidden = !isActive(job);
  $("resume").hidden = isActive(job) || done;
  for (const kind of ["json", "csv"]) {
    Object.assign($(kind), { hidden: !done, href: `gpusim/api/jobs/${job.id}/result.${kind}` });
  }
  const figures = {
    [job.unit[0].toUpperCase() + job.unit.slice(1)]: done ? whole(job.done) : job.total ? `${whole(job.done)} of ${whole(job.total)}` : summary(job),
    "Per second": running && job.rate && compact(job.rate),
    "Time left": running && job.seconds_left !== null && duration(job.seconds_left),
    "Time run": duration(job.seconds),
    Seed: job.seed !== null && Number.isSafeInteger(job.seed) && String(job.seed),
    Submitted: new Date(1000 * job.submitted).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  };
  $("figures").replaceChildren(...Object.entries(figures).filter(([, value]) => value)
    .map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  say("job-error", job.error);
  $("notices").replaceChildren(...[...job.notices, ...job.warnings].map(text => element("li", {}, text)));
  $("notes").replaceChildren(...job.notes.map(text => element("li", {}, text)));
  say("summary", done ? job.summary : null);
  showEstimates(job);
  showWorkers(job.workers);
}

function showEstimates(job) {
  const level = +(100 * job.confidence_level).toPrecision(6);
  $("estimates-title").textContent = job.estimates.length
    ? `Estimates${job.state === "done" ? "" : " so far"}, with ${level}% intervals` : "";
  $("estimates").replaceChildren(...job.estimates.map((each, index) => element("figure", {},
    element("figcaption", {},
      element("strong", {}, each.quantity),
      element("span", { className: "value" }, `${each.value} ${each.unit ?? ""}`),
      element("span", { className: "muted" }, [each.guarantee, each.view].filter(Boolean).join(", ")),
      element("span", { className: "muted" }, each.interval)),
    plot(each.quantity, job.history.map(([count, rows]) => [count, ...rows[index]]), job.total))));
}

function showWorkers(workers) {
  const fastest = Math.max(...workers.map(worker => worker.rate)) || 1;
  $("workers").hidden = !workers.length;
  $("workers").tBodies[0].replaceChildren(...workers.map(({ name, backend, done, rate, responsive }) => {
    const cells = [name, backend, whole(done), responsive === false ? "unresponsive" : compact(rate),
      element("progress", { max: fastest, value: rate })];
    return element("tr", {}, ...cells.map(cell => element("td", {}, cell)));
  }));
}

async function refresh() {
  try {
    const { jobs, workers } = await api("jobs");
    if (!selected() && jobs.length && $("form").hidden) history.replaceState(null, "", `#${jobs[0].id}`);
    const id = selected(), known = jobs.some(job => job.id === id);
    const job = known && await api(`jobs/${id}`);
    if (id !== selected()) return;
    showList(jobs);
    if (job && changed("job", job)) showJob(job);
    $("job").hidden = !known;
    $("form").hidden = known;
    const text = workers ? `${workers} worker${workers > 1 ? "s" : ""}` : "No workers: jobs will wait for one.";
    Object.assign($("cluster"), { textContent: text, className: workers ? "" : "trouble" });
  } catch (error) {
    Object.assign($("cluster"), { textContent: error.message, className: "trouble" });
  }
}

function showFiles() {
  $("files").replaceChildren(...[...attached.keys()].map(name => element("li", {}, name,
    element("button", { type: "button", ariaLabel: `Remove ${name}`, onclick() { attached.delete(name); showFiles(); } }, "×"))));
}

function base64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(new Blob([file]));
  });
}

// Windows editors may save UTF-16, which begins with its mark.
async function readText(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}

async function addFiles(files) {
  say("form-error", null);
  for (const file of [...files]) {
    const others = [...attached].reduce((sum, [name, data]) => sum + (name === file.name ? 0 : 0.75 * data.length), 0);
    if (others + file.size > MOST_BYTES) {
      say("form-error", `${file.name} would take the files over 64 MB. For more, use gpusim submit.`);
    } else if (/\.toml$/i.test(file.name)) {
      $("text").value = await readText(file);
      $("name").value = file.name.slice(0, -5);
    } else {
      attached.set(file.name, await base64(file));
    }
  }
  $("upload").value = "";
  showFiles();
}

async function submit(event) {
  event.preventDefault();
  say("form-error", null);
  Object.assign($("submit"), { disabled: true, textContent: "Checking…" });
  try {
    const job = await api("jobs", { name: $("name").value, job: $("text").value, files: Object.fromEntries(attached) });
    location.hash = job.id;
  } catch (error) {
    say("form-error", error.message);
  }
  Object.assign($("submit"), { disabled: false, textContent: "Submit" });
}

async function offerExamples() {
  const examples = await api("examples");
  $("example").append(...examples.map(({ name }) => element("option", { value: name }, name)));
  $("example").onchange = () => {
    const example = examples.find(({ name }) => name === $("example").value);
    if (!example) return;
    $("name").value = example.name;
    $("text").value = example.job;
    attached.clear();
    for (const [name, content] of Object.entries(example.files)) attached.set(name, content);
    say("form-error", null);
    showFiles();
  };
}

for (const action of ["cancel", "resume", "delete"]) {
  $(action).onclick = async () => {
    if (action === "delete" && !confirm("Delete this job, with its result and any draws in its folder?")) return;
    $(action).disabled = true;
    await api(`jobs/${selected()}/${action}`, {}).then(refresh, error => say("job-error", error.message));
    $(action).disabled = false;
  };
}
$("new").onclick = () => { location.hash = "new"; };
$("upload").onchange = () => addFiles($("upload").files);
$("form").onsubmit = submit;
$("form").ondragover = event => event.preventDefault();
$("form").ondrop = event => { event.preventDefault(); addFiles(event.dataTransfer.files); };
window.onhashchange = refresh;
offerExamples();
for (;;) {
  if (!document.hidden) await refresh();
  await new Promise(resolve => setTimeout(resolve, 1000));
}
