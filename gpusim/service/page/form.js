// The form for a new job. It writes the job as the user answers, until they edit that themselves.
import { chip, guessColumns, offerColumns, offerOutcomes, offerTimes, offerValues, showPreview, showRead } from "./columns.js";
import { $, api, busy, counted, element, save, say } from "./common.js";
import { base64, groupedExamples, isJobFile, readText } from "./files.js";
import { arrivalKeys, counts, facts, formatKeys, toml, write } from "./writer.js";

const form = $("form"), fields = form.elements;
const TITLES = { wait: "Waiting times", servers: "Servers needed", day: "Roster", own: "" };
const UNITS = { ms: "milliseconds", s: "seconds", min: "minutes", h: "hours", d: "days" };
const LISTS = ["days", "shifts", "kept", "meanings"];
const PAUSE = 250;
const FORMAT = 1; // Of the record of the answers that is kept with a job.

let log = null; // Its name, its content in base 64, and in time its preview.
let edited = null; // The job's text, once the user has changed what the form wrote.
const own = { text: "", name: "", isTyped: false, files: new Map() };
const examples = groupedExamples().catch(() => []);

function answers() {
  const found = Object.fromEntries(LISTS.map(name => [name, []]));
  for (const field of fields) {
    if (!field.name || (["radio", "checkbox"].includes(field.type) && !field.checked)) continue;
    if (LISTS.includes(field.name)) found[field.name].push(field.value);
    else found[field.name] = field.value;
  }
  return found;
}

function fillIn(found) {
  for (const field of fields) {
    if (!Object.hasOwn(found, field.name)) continue;
    if (["radio", "checkbox"].includes(field.type)) field.checked = [found[field.name]].flat().includes(field.value);
    else if (field.name === "meanings") field.value = found.meanings[[...$("outcomes").children].indexOf(field.parentNode)];
    else field.value = found[field.name];
  }
}

function job() {
  const a = answers(), is = facts(a, log);
  if (is.own) return { job: own.text, files: Object.fromEntries(own.files) };
  return { job: edited ?? (is.ready ? write(a, log) : ""), files: is.file && log ? { [log.name]: log.content } : {} };
}

const jobName = () => $("name").value || $("name").placeholder;

function show() {
  const a = answers(), is = facts(a, log);
  for (const part of form.querySelectorAll("[data-if]")) {
    part.hidden = !part.dataset.if.split(" ").every(word => Boolean(is[word.replace("!", "")]) !== word.startsWith("!"));
  }
  form.classList.toggle("own", Boolean(is.own));
  const isLocked = edited !== null && !is.own;
  // The browser checks only the fields that are enabled.
  for (const field of $("guided").elements) field.disabled = Boolean(field.closest("[data-if][hidden]"));
  for (const field of fields.question) field.disabled = isLocked && !field.checked;
  $("guided").disabled = isLocked;
  $("edited").hidden = !isLocked;
  fields.timestamp.required = !is.calls;
  fields.counts.setCustomValidity(counts(a.counts).problem ?? "");
  $("log-verb").textContent = log ? "Choose another" : "Choose a file";
  $("log-name").textContent = log?.name ?? "";
  $("log-rows").textContent = log?.preview ? counted(log.preview.rows, "row") : "";
  if (is.seen) showPreview(log.preview);
  $("name").placeholder = is.own ? own.name : TITLES[a.question] + (is.file && log ? ` from ${log.name}` : "");
  $("text").placeholder = is.own ? "Choose an example, paste a job, or add a .toml file." : "Attach a file, and its job appears here.";
  const text = job().job;
  if ($("text").value !== text) $("text").value = text;
  $("text").rows = text.split("\n").length + 1;
  $("files").replaceChildren(...[...own.files.keys()].map(name => element("li", {}, name, element("button", {
    type: "button", ariaLabel: `Remove ${name}`, onclick() { own.files.delete(name); show(); $("upload").focus(); },
  }, "×"))));
  if (is.file && log && !is.own) readSoon();
}

// The cluster looks at the log whenever the answers call for it, one look at a time.
let reading = Promise.resolve(), timer;

function readSoon() {
  clearTimeout(timer);
  $("reading").ariaBusy = Boolean(nextLook());
  $("reading-state").textContent = nextLook() ? "Reading…" : "";
  timer = setTimeout(readNow, log.preview ? PAUSE : 0);
}

function readNow() {
  return reading = reading.then(async () => {
    for (let look; (look = nextLook());) await look();
  });
}

function nextLook() {
  const a = answers(), is = facts(a, log);
  if (!is.file || !log || is.own) return null;
  if (log.previewed !== JSON.stringify(previewKeys())) return lookAtColumns;
  return is.seen && log.read !== logLines() ? readBack : null;
}

function previewKeys() {
  const a = answers();
  return { ...formatKeys(a), ...(log.isPicked && log.preview && a.timestamp ? arrivalKeys(a, log.preview) : {}) };
}

// Only the lines that bear on reading: a new target needs no new look.
const logLines = () => job().job.replace(/^(servers|wait_limit|mean|sd|value) = .*\n|^\[staff\]\n(.+\n)*\n/gm, "");

async function lookAtColumns() {
  const mine = log, keys = previewKeys(), before = mine.preview;
  const found = await api("preview", { files: { [mine.name]: mine.content }, keys }).catch(error => error);
  if (mine !== log || JSON.stringify(keys) !== JSON.stringify(previewKeys())) return;
  mine.read = null;
  if (found instanceof Error) {
    showTrouble(found.message); // An earlier preview stays, and with it the columns that were chosen.
  } else {
    const differs = part => JSON.stringify(before?.[part]) !== JSON.stringify(found[part]);
    mine.preview = found;
    if (differs("columns")) offerColumns(found);
    if (differs("columns") || (!mine.isPicked && differs("guesses"))) {
      mine.isPicked = false;
      guessColumns(found);
      offerOutcomes(found);
      offerValues(found);
    }
    if (differs("rates")) offerTimes(found);
  }
  mine.previewed = JSON.stringify(previewKeys());
  show();
  if (!before) $("preview").parentNode.scrollLeft = $("preview").querySelector(".used")?.offsetLeft - 60;
}

async function readBack() {
  const mine = log, lines = logLines();
  const found = unchosen() ? new Error(unchosen()) : await api("read", job()).catch(error => error);
  if (mine !== log) return;
  mine.read = lines;
  if (found instanceof Error) showTrouble(found.message);
  else showTrouble(null, found.inputs);
  show();
}

function unchosen() {
  const columns = [...$("guided").querySelectorAll("select:invalid")].map(select => select.labels[0].innerText.split("\n")[0]);
  const isBlank = id => $(id).querySelector(":enabled") && !$(id).querySelector(":checked");
  if (columns.length) return `Choose a column for: ${columns.join(", ")}.`;
  return isBlank("days") ? "Choose at least one day." : isBlank("kept") ? "Choose at least one value to keep." : null;
}

// An error or a warning may name the key that would settle it, whose field is then brought out.
function showTrouble(error, inputs = []) {
  say("reading-error", error);
  showRead(inputs);
  const said = [error, ...inputs.flatMap(each => each.warnings)].join(" ");
  for (const key of form.querySelectorAll(".field code")) {
    const isNamed = new RegExp(`(set|unknown) ${key.textContent}\\b(?! = 0)`, "i").test(said);
    key.closest(".field").classList.toggle("wanted", isNamed);
    if (isNamed) key.closest("details")?.setAttribute("open", "");
  }
}

function useLog(name, content) {
  log = { name, content };
  fields.source.value = "file";
  for (const field of form.querySelectorAll("[data-format]")) field.value = "";
  showTrouble(null);
  show();
}

function useOwn(text, files, name) {
  Object.assign(own, { text, name, files: new Map(Object.entries(files)), isTyped: false });
  $("name").value = "";
}

async function addFiles(files) {
  say("form-error", null);
  try {
    const isOwn = fields.question.value === "own" || files.some(isJobFile);
    if (edited !== null) throw new Error("Discard your edits to the job before you add a file.");
    if (!isOwn && files.length > 1) throw new Error("The form takes one file. For a job with several logs, choose Something else.");
    for (const file of files) {
      if (!isOwn) useLog(file.name, await base64(file));
      else if (isJobFile(file)) useOwn(await readText(file), Object.fromEntries(own.files), file.name.slice(0, -5));
      else own.files.set(file.name, await base64(file, [...own.files].filter(([name]) => name !== file.name).map(([, data]) => data)));
    }
    if (isOwn) fields.question.value = "own";
  } catch (error) {
    say("form-error", error.message);
    $("form-error").scrollIntoView({ block: "nearest" });
  }
  show();
}

async function submit() {
  if (fields.question.value === "own" && !own.text.trim()) {
    if (!own.files.size) throw new Error("There is no job yet. Choose an example, or one of the three questions.");
    fields.question.value = "day";
    useLog(...[...own.files][0]);
    throw new Error("A log needs a question. Choose one, check the columns, and run it.");
  }
  await readNow();
  if (!form.reportValidity()) return;
  if (unchosen()) throw new Error(unchosen());
  const a = answers(), isOwn = a.question === "own", sent = job();
  if (!sent.job && edited === null) throw new Error(log ? $("reading-error").textContent : "Attach a file first, or type the numbers.");
  const filledIn = { format: FORMAT, answers: a, edited, log: facts(a, log).seen ? { ...log, content: null } : null };
  location.hash = (await api("jobs", { name: jobName(), ...sent, form: isOwn ? null : filledIn })).id;
}

// The form as it was for this job. One that came another way has only its text, or its tables.
export async function reopen({ id, name, seed_text: seed }) {
  const source = await api(`jobs/${id}/source`), text = source.job ?? source.text;
  if (!text && !source.model) throw new Error("This job holds Python functions, so change it where it was written.");
  const filledIn = source.form?.format === FORMAT ? source.form : null;
  ({ edited = null, log = null } = filledIn ?? {});
  showTrouble(null);
  say("form-error", null);
  if (filledIn) {
    const found = filledIn.answers;
    if (log) {
      Object.assign(log, { content: source.files[log.name], read: null });
      offerColumns(log.preview);
      fillIn({ outcome: found.outcome, filter: found.filter });
      for (const offer of [offerOutcomes, offerValues, offerTimes]) offer(log.preview);
    }
    fillIn(found);
    show();
    $("name").value = name === $("name").placeholder ? "" : name;
  } else {
    const { model, run, quantities, verb = "estimate", options, inputs = [] } = source;
    const tables = { model, [verb]: verb === "estimate" ? null : options, run: { quantities, ...run, seed: BigInt(seed) } };
    useOwn(text ?? toml(tables), source.files ?? {}, name);
    fields.question.value = "own";
    const logs = [...new Set(inputs.map(each => each.name))];
    if (logs.length) say("form-error", `This job was submitted from the command line, so add its files again: ${logs.join(", ")}.`);
    show();
  }
  location.hash = "new";
}

async function offerExamples() {
  const groups = await examples, all = groups.flatMap(([, members]) => members);
  $("example").append(...groups.map(([label, members]) =>
    element("optgroup", { label }, ...members.map(({ name, about }) => Object.assign(new Option(name), { title: about })))));
  $("example").onchange = () => {
    const example = all.find(({ name }) => name === $("example").value);
    if (own.isTyped && own.text.trim() && !confirm("Replace the job that you typed?")) return;
    useOwn(example.job, example.files, example.name);
    show();
  };
  for (const button of form.querySelectorAll("[data-sample]")) {
    const { sample } = button.dataset;
    button.onclick = () => {
      useLog(sample, all.find(({ files }) => files[sample]).files[sample]);
      $("log").focus();
    };
  }
}

for (const select of form.querySelectorAll("[data-unit]")) {
  select.append(...Object.entries(UNITS).map(([unit, name]) => new Option(name, unit, false, unit === select.dataset.unit)));
}
for (const select of form.querySelectorAll("[data-clock]")) {
  select.append(...Array.from({ length: 49 }, (_, n) => new Option(`${n >> 1}:${n % 2 ? "30" : "00"}`)));
}
$("shifts").append(...[4, 5, 6, 7, 8, 9, 10, 12].map(hours => chip("shifts", `${hours} h`, false)));
$("zones").append(...Intl.supportedValuesOf("timeZone").map(zone => new Option(zone)));

form.oninput = ({ target }) => {
  if (target.type === "file" || target.id === "example") return;
  if (target === $("text") && fields.question.value === "own") Object.assign(own, { text: target.value, isTyped: true });
  else if (target === $("text")) edited = target.value;
  if (target.matches("[data-column], [name=rows]")) log.isPicked = true;
  if (target === fields.outcome) offerOutcomes(log.preview);
  if (target === fields.filter) offerValues(log.preview);
  say("form-error", null);
  show();
};
for (const input of [$("log"), $("upload")]) {
  input.onchange = () => {
    addFiles([...input.files]);
    input.value = "";
  };
}
form.ondragover = event => { if (event.dataTransfer.types.includes("Files")) event.preventDefault(); };
form.ondrop = event => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  addFiles([...event.dataTransfer.files]);
};
form.onsubmit = event => {
  event.preventDefault();
  busy($("submit"), "form-error", submit);
};
// A field that is wrong must be in sight for the browser to say so.
form.addEventListener("invalid", ({ target }) => { target.closest("details")?.setAttribute("open", ""); }, true);
$("discard").onclick = () => {
  edited = null;
  show();
  $("form-title").focus();
};
$("save-job").onclick = () => save(new Blob([job().job]), "job.toml");
offerExamples();
show();
