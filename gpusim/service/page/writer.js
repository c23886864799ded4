// The job that the form's answers stand for, as TOML.
import { isTable } from "./common.js";

const WIDTH = 44;
const FORMAT = ["decimal", "encoding", "sheet", "skip_invalid", "missing"], CLOCK = ["date_order", "timestamp_unit", "time_zone"];
const isGiven = value => value !== undefined && value !== null && value !== "" && value !== false;
const entries = table => Object.entries(table).filter(([, value]) => value !== undefined && value !== null);
const given = table => Object.fromEntries(Object.entries(table).filter(([, value]) => isGiven(value)));
const weekdays = preview => Object.keys(preview.rates).filter(day => day !== "all").length;
const oneOrAll = values => (values.length > 1 ? values : values[0]);
const marks = a => a.marks.split(",").map(mark => mark.trim()).filter(Boolean);

// TOML's strings are JSON's, but for DEL.
const quoted = text => JSON.stringify(text.toWellFormed()).replaceAll("\x7f", "\\u007f");
const key = name => (/^[\w-]+$/.test(name) ? name : quoted(name));
const pair = ([name, value]) => `${key(name)} = ${inline(value)}`;

function inline(value) {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (isTable(value)) return value["@law"]?.dist ? inline(value["@law"]) : `{ ${entries(value).map(pair).join(", ")} }`;
  return typeof value === "string" ? quoted(value) : String(value);
}

function line([name, value]) {
  const text = pair([name, value]);
  if (text.length <= WIDTH || !Array.isArray(value) || !value.every(Number.isFinite)) return text;
  const rows = Array.from({ length: Math.ceil(value.length / 8) }, (_, n) => value.slice(8 * n, 8 * n + 8));
  return [`${key(name)} = [`, ...rows.map(numbers => `  ${numbers.join(", ")},`), "]"].join("\n");
}

// The model's distributions and logs get tables of their own, which keeps the lines short.
export function toml(tables, prefix = "") {
  return entries(tables).map(([name, table]) => {
    const isApart = ([, value]) => name === "model" && !prefix && isTable(value);
    const lines = entries(table).filter(each => !isApart(each)).map(line);
    const apart = toml(Object.fromEntries(entries(table).filter(isApart)), "model.");
    return [`[${prefix}${key(name)}]`, ...lines, ""].join("\n") + (apart && `\n${apart}`);
  }).join("\n");
}

// The numbers typed for a day. A comma parts them, unless something else does.
export function counts(text) {
  const words = text.split(/\d\s+\d|;/.test(text) ? /,?[\s;]+/ : /[\s,]+/).filter(Boolean);
  const wrong = words.find(word => !/^\d+(\.\d+)?,?$/.test(word));
  const advice = wrong?.includes(":") ? "Leave out the times, or attach the report." : "Write them like 1200 or 12.5.";
  return { numbers: wrong ? [] : words.map(parseFloat), problem: wrong && `“${wrong}” is not a number of arrivals. ${advice}` };
}

// What holds of the answers, by the words that the form's data-if uses.
export function facts(a, log) {
  const file = a.source === "file", seen = file && Boolean(log?.preview), calls = a.rows === "calls";
  const spanned = seen && calls && a.service === "span", serviced = seen && /^\d/.test(a.service);
  const outcomes = seen && calls && Boolean(a.outcome), losses = outcomes && a.meanings.includes("gave up");
  const patient = losses && Boolean(a.wait);
  return {
    [a.question]: true, [a.source]: true, chosen: Boolean(log), seen, ready: seen || !file, calls,
    clocked: seen && (Boolean(a.timestamp) || !calls),
    dated: seen && weekdays(log.preview) > 1, filtered: Boolean(a.filter), twice: Boolean(a.service2),
    spanned, serviced, guessed: !spanned && !serviced, outcomes, losses, patient, timed: serviced || spanned || patient,
  };
}

export function formatKeys(a, names = [...FORMAT, ...CLOCK]) {
  const special = { skip_invalid: Boolean(a.skip_invalid), missing: oneOrAll(marks(a)) };
  return given(Object.fromEntries(names.map(name => [name, name in special ? special[name] : a[name].trim()])));
}

export function arrivalKeys(a, preview) {
  const column = name => preview.columns[a[name]]?.key ?? null;
  const amounts = a.rows === "calls" ? { count: null, id: column("id") } : { [a.rows]: column("count"), id: null };
  return { timestamp: column("timestamp"), date: column("date"), ...amounts };
}

// The tables that stand for arrivals, service, patience and the observed waits in a log.
function fromLog(a, { name: file, preview }, is) {
  const column = name => preview.columns[a[name]]?.key;
  const meaning = (...meanings) => preview.columns[a.outcome].values
    .filter((_, n) => meanings.includes(a.meanings[n])).map(each => each.value);
  const where = outcomes => {
    const tests = Object.assign(Object.create(null), preview.guesses.where); // A column may be named __proto__.
    if (is.filtered) tests[column("filter")] = a.kept.length === 1 ? a.kept[0] : a.kept;
    const isSame = is.filtered && a.filter === a.outcome;
    if (outcomes) tests[column("outcome")] = isSame ? bothOf(a.kept, outcomes) : outcomes;
    return Object.keys(tests).length ? tests : null;
  };
  const hours = (is.day ? [a.open_from, a.open_to] : [a.busy_from, a.busy_to]).join("-");
  const when = {
    ...arrivalKeys(a, preview), ...formatKeys(a, CLOCK),
    days: is.clocked && is.dated && a.days.length < weekdays(preview) && (oneOrAll(a.days) ?? []),
    hours: hours !== "0:00-24:00" && hours,
  };
  const format = formatKeys(a, FORMAT), served = is.outcomes && (oneOrAll(meaning("served")) ?? []);
  const ignored = is.outcomes && oneOrAll(meaning("ignored"));
  const parts = ["service", "service2", ...(is.twice ? ["service3"] : [])].map(column).filter(isGiven);
  const durations = is.spanned
    ? { start: column("start"), end: column("end"), ...formatKeys(a, CLOCK) } : { column: oneOrAll(parts) };
  const shared = { unit: a.unit, id: when.id, ...format };
  const waits = is.patient && given({
    file, column: column("wait"), ...shared,
    where: where(oneOrAll(meaning("served", "gave up"))), censored: { [column("outcome")]: served },
  });
  return {
    arrivals: !is.clocked ? null : given({ file, ...when, where: where(ignored && { not: ignored }), ...format }),
    service: is.guessed ? null : given({ file, ...durations, ...(is.calls ? {} : when), ...shared, where: where(served) }),
    patience: !waits ? null : a.missing ? { ...waits, missing: oneOrAll([...marks(a), 0]) } : waits,
    // Patience is that of the whole log, but a model of one hour must be held against that hour's waits.
    observed: waits && is.wait && is.clocked && !a.missing && (when.days || when.hours) ? given({ ...waits, ...when }) : null,
  };
}

const bothOf = (kept, test) => kept.filter(value => [test.not ?? test].flat().includes(value) !== Boolean(test.not));

export function write(a, log) {
  const is = facts(a, log), logs = is.seen ? fromLog(a, log, is) : {};
  const time = name => a[name] !== "" && `${+a[name]} ${a[`${name}_unit`] ?? "s"}`;
  const percent = name => +a[name] > 0 && `${+a[name]}%`;
  const [hour, minute] = a.opens.split(":").map(Number);
  const rate = `${+a.rate}${a.per.includes(" ") ? " per " : "/"}${a.per}`;
  const typed = {
    exponential: { dist: "exponential", mean: time("mean") },
    half: { dist: "lognormal", mean: time("mean"), sd: `${a.mean / 2} ${a.mean_unit}` },
    none: { dist: "deterministic", value: time("mean") },
  };
  const model = given({
    kind: is.day ? "day" : "queue",
    servers: is.wait && +a.servers,
    interval: is.day && a.interval,
    opens: is.day && !is.clocked && a.opens && (minute % 15 ? `${60 * hour + minute} min` : `${hour + minute / 60} h`),
    wait_limit: time("limit"),
    wrap_up: is.day && +a.wrap_up > 0 && time("wrap_up"),
    busyness_cv: is.day && +a.busyness_cv > 0 && +a.busyness_cv,
    arrivals: logs.arrivals ?? (is.day ? counts(a.counts).numbers : { dist: "exponential", rate }),
    service: logs.service ?? given(typed[a.spread]),
    patience: logs.patience ?? (time("patience") && { dist: "exponential", mean: time("patience") }),
  });
  const staff = is.wait ? null : given({
    service_level: percent("level"),
    max_occupancy: percent("occupancy"),
    shrinkage: percent("shrinkage"),
    shifts: is.day && a.shifts.length > 0 && a.shifts,
  });
  // With one seed, a rerun differs only by what was changed.
  return toml({ model, observed: logs.observed, staff, run: { seed: 1 } });
}
