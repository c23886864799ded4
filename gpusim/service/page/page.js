// The list of jobs, and the choice between a job's panel and the form.
import { $, api, changed, counted, element } from "./common.js";
import { offerActions, share, showJob, standing } from "./panel.js";

const selected = () => location.hash.slice(1);
let pause = 1000;

function showList(jobs) {
  $("no-jobs").hidden = jobs.length > 0;
  const links = jobs.map(job => {
    const link = $(`job-${job.id}`) ?? element("a", { id: `job-${job.id}`, href: `#${job.id}` });
    link.onclick = () => { if (job.id === selected()) reveal(); };
    link.ariaCurrent = job.id === selected();
    if (!link.firstChild) {
      link.append(element("strong", { title: job.name }, job.name), element("span"),
        element("progress", { max: 1 }), element("span", { className: "muted" }));
    }
    const [, state, bar, line] = link.children, done = job.state === "done";
    Object.assign(state, { className: `state ${job.state}`, textContent: job.state });
    Object.assign(bar, { className: job.state, value: share(job), hidden: done || !job.total });
    line.textContent = (done ? job.sentence : job.error) ?? standing(job);
    return link;
  });
  if (changed("list", jobs.map(job => job.id))) {
    $("jobs").replaceChildren(...links.map(link => element("li", {}, link)));
  }
}

// What was chosen comes into sight, and takes the keyboard, however far down the list it was.
function reveal() {
  $($("job").hidden ? "form-title" : "job-name").focus({ preventScroll: true });
  scrollTo(0, 0);
}

async function refresh() {
  try {
    const { jobs, workers } = await api("jobs");
    if (!selected() && jobs.length && $("form").hidden) history.replaceState(null, "", `#${jobs[0].id}`);
    const id = selected(), known = jobs.some(job => job.id === id);
    const job = known && await api(`jobs/${id}`);
    if (id !== selected()) return;
    showList(jobs);
    if (job) showJob(job);
    const isFirst = $("job").hidden && $("form").hidden;
    $("job").hidden = !known;
    $("form").hidden = known;
    document.title = job ? `${job.name} – gpusim` : "gpusim";
    if (changed("view", known && id) && !isFirst) reveal();
    pause = job && ["queued", "running"].includes(job.state) && job.seconds < 5 ? 300 : 1000;
    showCluster(workers ? counted(workers, "worker") : "No workers: jobs will wait for one.", !workers);
  } catch (error) {
    showCluster(error.message, true);
  }
}

function showCluster(text, isTrouble) {
  if (changed("cluster", text)) Object.assign($("cluster"), { textContent: text, className: isTrouble ? "trouble" : "" });
}

$("new-job").onclick = () => {
  location.hash = "new";
  reveal();
};
$("to-jobs").onclick = () => $("jobs-title").focus();
window.onhashchange = refresh;
offerActions(refresh);
await refresh();
for (;;) {
  await new Promise(resolve => setTimeout(resolve, pause));
  if (!document.hidden) await refresh();
}
