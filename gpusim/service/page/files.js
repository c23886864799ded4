// Files that the user gives, and the examples that come with their own.
import { api } from "./common.js";

const MOST_BYTES = 64 * 2 ** 20;
const AUDIENCES = {
  planners: "For planners: call centres and clinics",
  modellers: "For modellers: networks and systems",
  quants: "For quants: options and insurance",
  researchers: "For researchers: exact sampling",
};

export const isJobFile = file => /\.toml$/i.test(file.name);

// `others` are those already attached, in base 64.
export function base64(file, others = []) {
  if (others.reduce((sum, data) => sum + 0.75 * data.length, file.size) > MOST_BYTES) {
    throw new Error(`${file.name} would take the files over 64 MB. For more, use gpusim submit.`);
  }
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Is it a folder?`));
    reader.readAsDataURL(new Blob([file]));
  });
}

// Windows editors may save UTF-16, which begins with its mark.
export async function readText(file) {
  if (file.size > MOST_BYTES) throw new Error(`${file.name} is over 64 MB. Put long lists in a log file.`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}

// By audience. An example's first comment says what it asks, and its second whom it is for.
export async function groupedExamples() {
  const examples = (await api("examples")).map(example => {
    const [, about, audience] = example.job.match(/^# (.*)\r?\n# For (\w+)\./) ?? [];
    return { ...example, about, group: AUDIENCES[audience] ?? AUDIENCES.researchers };
  });
  return Object.values(AUDIENCES).map(group => [group, examples.filter(each => each.group === group)]);
}
