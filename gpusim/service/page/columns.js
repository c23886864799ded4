// The part of the form that shows a log: its first rows, the choice of columns, and what was read.
import { $, capital, counted, duration, element, items, row, whole } from "./common.js";
import { bars } from "./plot.js";

const fields = $("form").elements;
const PARTS = {
  timestamp: "time", date: "date", count: "arrivals", id: "id", service: "handling", service2: "handling",
  service3: "handling", start: "starts", end: "ends", outcome: "outcome", wait: "waiting", filter: "filter",
};
const MEANINGS = { served: "were served", "gave up": "gave up waiting", other: "arrived, but neither", ignored: "are to be left out" };
const ROLES = { service: "Handling", observed: "Waits to compare" };
const LIKE_THE_BUSIEST = 0.6, AS_GOOD_AS_CLOSED = 0.05, MOST_LEFT_OUT = 0.02;
const total = rates => rates.reduce((sum, rate) => sum + rate, 0);
const label = (column, place) => column.name || `column ${place + 1}`;

export function chip(name, value, checked, detail) {
  const box = element("input", { type: "checkbox", name, value, checked });
  return element("label", {}, box, element("span", {}, value, " ", detail && element("small", {}, detail)));
}

export function offerColumns({ columns }) {
  for (const select of document.querySelectorAll("[data-column]")) {
    const options = columns.map((column, place) => new Option(label(column, place), place))
      .filter((_, place) => !("few" in select.dataset) || columns[place].values);
    select.replaceChildren(new Option(select.dataset.column, ""), ...options);
  }
  fields.service.append(new Option("from one column's time to another's", "span"));
}

export function guessColumns({ guesses, interval }) {
  for (const name of Object.keys(PARTS)) fields[name].value = guesses[name] ?? "";
  fields.rows.value = ["count", "rate"].find(kind => guesses[kind] !== null) ?? "calls";
  fields.count.value = guesses.count ?? guesses.rate ?? "";
  fields.unit.value = guesses.unit ?? "s";
  fields.timestamp_unit.value ||= guesses.timestamp_unit ?? "";
  fields.interval.value = interval >= 3600 ? "1 h" : interval === 900 ? "15 min" : "30 min";
  for (const select of document.querySelectorAll("[data-column]")) select.selectedIndex = Math.max(select.selectedIndex, 0);
}

export function offerOutcomes({ columns }) {
  const values = columns[fields.outcome.value]?.values ?? [];
  const unknown = values.some(each => each.means === "served") ? "other" : "served";
  $("outcomes").replaceChildren(...values.map(({ value, rows, means }) => {
    const options = Object.entries(MEANINGS).map(([key, text]) => new Option(text, key, false, key === (means ?? unknown)));
    const name = element("span", {}, value, " ", element("small", {}, counted(rows, "row")));
    return element("label", { className: "field inner" }, name, element("select", { name: "meanings" }, ...options));
  }));
}

export function offerValues({ columns }) {
  const values = columns[fields.filter.value]?.values ?? [];
  $("kept").replaceChildren(...values.map(({ value, rows }) => chip("kept", value, true, whole(rows))));
}

// At first, the days that are like the busiest, and on them the opening hours and the busiest hour.
export function offerTimes({ rates: { all = [], ...days }, interval }) {
  // A log may cover only part of its first and last days.
  const size = rates => total(all) * total(rates) / (total(all.filter((_, hour) => rates[hour] !== null)) || 1);
  const most = Math.max(...Object.values(days).map(size));
  const chosen = Object.keys(days).filter(day => size(days[day]) >= LIKE_THE_BUSIEST * most);
  $("days").replaceChildren(...Object.keys(days).map(day => chip("days", day, chosen.includes(day), whole(total(days[day])))));
  const rates = all.map((rate, hour) => (chosen.length ? total(chosen.map(day => days[day][hour])) : rate ?? 0));
  const peak = Math.max(0, ...rates), busiest = rates.indexOf(peak), allDay = [0, 24];
  const hours = {
    busy: peak ? [busiest, busiest + 1] : allDay,
    open: peak && !interval ? openHours(rates, all, peak) : allDay,
  };
  for (const [name, [from, to]] of Object.entries(hours)) {
    fields[`${name}_from`].value = `${from}:00`;
    fields[`${name}_to`].value = `${to}:00`;
  }
}

// All but the longest lull, which may span midnight. An hour that the log hardly saw is no lull.
function openHours(rates, watched, peak) {
  const isOpen = rates.map((rate, hour) => watched[hour] === null || rate >= AS_GOOD_AS_CLOSED * peak);
  const closedFor = isOpen.map((_, hour) => [...isOpen, ...isOpen].indexOf(true, hour) - hour);
  const longest = Math.max(...closedFor), closes = closedFor.indexOf(longest);
  const lost = total([...rates, ...rates].slice(closes, closes + longest));
  return lost <= MOST_LEFT_OUT * total(rates) ? [(closes + longest) % 24, closes || 24] : [0, 24];
}

export function showPreview({ columns, first }) {
  const parts = columns.map((_, place) => Object.keys(PARTS)
    .find(name => !fields[name].disabled && fields[name].value === String(place)));
  const head = row(columns.map(label), "th"), body = first.map(cells => row(cells));
  parts.forEach((part, place) => {
    head.cells[place].prepend(element("small", {}, PARTS[part] ?? "\u00a0"));
    for (const each of [head, ...body]) each.cells[place].className = part ? "used" : "";
  });
  $("preview").replaceChildren(element("thead", {}, head), element("tbody", {}, ...body));
}

export function showRead(inputs) {
  const lines = inputs.map(({ role, used, skipped, seconds, censored, hourly_rates: rates }) => {
    const found = {
      arrivals: rates && `up to ${whole(Math.max(...rates))} an hour, at ${rates.indexOf(Math.max(...rates))}:00`,
      service: seconds && `${duration(seconds)} on average`,
      patience: censored !== null && `${whole(used - censored)} gave up`,
    }[role];
    const left = Object.entries(skipped).map(([reason, rows]) => `${whole(rows)} ${reason}`).join(", ");
    return element("div", { className: "field" }, element("span", {}, ROLES[role] ?? capital(role)),
      element("span", {}, element("strong", {}, found && capital(found)), `${found ? ", from " : ""}${counted(used, "row")}`,
        left && element("small", {}, `Left out: ${left}.`),
        role === "arrivals" && rates?.filter(Boolean).length > 2 && bars(rates)));
  });
  $("read").replaceChildren(...lines,
    element("ul", { className: "notices" }, ...items(inputs.flatMap(each => each.warnings))),
    element("ul", { className: "muted" }, ...items(inputs.flatMap(each => each.notes))));
}
