// The live page. It asks the server each second, and changes only those of its parts that are out of date.

const POLL_SECONDS = 1;
const PATIENCE_SECONDS = 5;
const EVENTS_SHOWN = 12; // until the reader asks for the earlier ones
const SEEDS_SHOWN = 100;
const SIGNS_IN_A_NAME = 40;
const SIGNS_IN_A_GROUP = 28;
const WARNINGS = {
  stalled: "Tracking has stalled, so this answer may be out of date.",
  unreachable: "The input cannot be read, so this answer may be out of date.",
  "losing rows": "Most new rows are being lost, so this answer may be wrong.",
};

let chosenGroup = choiceInAddress("group");
let shown = null; // the server's last reply, unless another group has been chosen since
let lastRun = whole;
let lastHeard = null;
let listedGroups = [];
let showsAllEvents = false;
let latestRequest = 0;

const momentOf = ({ date, step }) => (date ? inUtc(date) : `step ${count(step)}`);

function ago(seconds) {
  const units = [[86400, "day"], [3600, "hour"], [60, "minute"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / size), unit);
}

// The warning is read out whenever it changes, so any figures go in the cause.
function warn(warning, cause) {
  byId("trouble").hidden = !warning;
  fill("warning", warning);
  fill("cause", cause);
}

function showRun(run) {
  document.title = `Who matters now in ${asWritten(run.title)}`;
  fill("title", document.title);
  const measure = `The spread is ${asWritten(run.measure)}.`;
  fill("settings", `Seeds are the nodes that an answer names. ${measure} Settings: ${asWritten(run.settings)}.`);
  byId("picker").hidden = !run.isGrouped;
}

function showAnswer() {
  const seeds = shown?.top.seeds ?? [];
  const events = shown?.events ?? [];
  const names = new Names([...seeds.slice(0, SEEDS_SHOWN), ...events].map(({ seed }) => seed));
  fill("figures", shown ? figuresInWords(shown) : "No answer has come for this group.");
  fill("freshness", shown?.top.step ? freshnessInWords(shown) : "");
  showRanking(seeds, names);
  showHistory(shown?.history ?? [], shown?.history_has_dates);
  const lacksHistory = seeds.length && !shown.history.length;
  fill("unkept", lacksHistory ? `This is kept only for the ${whole.groupsListed} largest groups.` : "");
  showEvents(events, names);
}

function figuresInWords({ top, waiting_for: waitingFor }) {
  if (!top.step) return `There is no answer yet. ${waitingFor}`;
  const moment = top.date ? `${momentOf(top)} UTC, step ${count(top.step)}` : `Step ${count(top.step)}`;
  if (!top.live_nodes) return `${moment}: nothing is live.`;
  const bound = top.upper_bound === null ? "" : `, and none could reach more than ${count(top.upper_bound, "ceil")}`;
  return `${moment}: with ${count(top.live_nodes)} live nodes, the seeds reach ${count(top.spread)}${bound}.`;
}

function freshnessInWords({ top, seconds_since_answer: secondsSince }) {
  const given = `This answer was given ${ago(secondsSince)}.`;
  if (!top.date) return given;
  const stepAge = Math.max(0, Date.now() - new Date(top.date)) / 1000;
  return `${given} Its step began ${ago(stepAge)}.`;
}

function showRanking(seeds, names) {
  keepChildren(byId("ranking"), seeds.slice(0, SEEDS_SHOWN), {
    keyOf: ({ seed }) => seed,
    make: ({ seed }) => {
      const who = [element("span", [], { className: "rank" }), " ", names.element(seed, SIGNS_IN_A_NAME)];
      return tableRow([who, "", "", ""]);
    },
    update: (row, { rank, seed, direct, reach, adds }) => {
      setText(row.querySelector(".rank"), `${rank}.`);
      names.update(row.querySelector(".name"), seed, SIGNS_IN_A_NAME);
      [direct, reach, adds].forEach((figure, place) => setText(row.cells[place + 1], count(figure)));
    },
  });
  fill("more", seeds.length > SEEDS_SHOWN ? `These are the first ${SEEDS_SHOWN} of ${count(seeds.length)}.` : "");
}

function showEvents(events, names) {
  const hiddenCount = showsAllEvents ? 0 : Math.max(0, events.length - EVENTS_SHOWN);
  keepChildren(byId("events"), events.slice(hiddenCount).reverse(), {
    keyOf: (each) => `${momentOf(each)} ${each.step} ${each.event} ${each.seed}`,
    make: (each) => {
      const what = element("span", each.event, { className: each.event });
      return tableRow([names.element(each.seed, SIGNS_IN_A_NAME), what, element("time", momentOf(each))]);
    },
    update: (row, { seed }) => names.update(row.querySelector(".name"), seed, SIGNS_IN_A_NAME),
  });
  byId("earlier").hidden = !hiddenCount;
  fill("earlier", `Show ${hiddenCount} earlier`);
  let note = "";
  if (shown && !events.length) note = "Nobody yet.";
  if (shown?.may_lack_events && !hiddenCount) note = `Only the last ${events.length} are kept here. --events writes them all.`;
  fill("quiet", note);
}

function showHistory(history, hasDates) {
  const chart = byId("chart");
  if (!history.length) {
    chart.replaceChildren();
    return;
  }
  const { width, height } = chart.getBoundingClientRect();
  const [first] = history[0];
  const [last] = history.at(-1);
  const highest = Math.max(...history.map(([, spread]) => spread));
  const ceiling = 20;
  const floor = height - 20;
  const x = (time) => (last > first ? (0.98 * width * (time - first)) / (last - first) : 0);
  const y = (spread) => floor - ((floor - ceiling) * spread) / (highest || 1);
  const steps = history.map(([time, spread]) => `H${x(time)}V${y(spread)}`).join("");
  const line = `M0 ${y(history[0][1])}${steps}H${width}`;
  const label = (words, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, words);
  const named = (time) => (hasDates ? inUtc(time) : `step ${count(time)}`);
  chart.replaceChildren(
    shape("path", { d: `${line}V${floor}H0Z`, fill: `${BLUE}22` }),
    shape("path", { d: line, fill: "none", stroke: BLUE, "stroke-width": 1.5 }),
    shape("path", { d: `M0 ${ceiling}H${width}M0 ${floor}H${width}`, stroke: "#c3ccd8", "stroke-dasharray": 3 }),
    label(`highest: ${count(highest)}`, 0, ceiling - 6, "start"),
    label(named(first), 0, height - 4, "start"),
    label(named(last), width, height - 4, "end"),
  );
}

// The groups are in the order of their names, so that none moves while the reader steps through them.
// The chosen one stays in the list even after it has ended.
function showGroups() {
  const isChosen = lastRun.isGrouped && chosenGroup !== null;
  const groups = [...new Set(isChosen ? [...listedGroups, chosenGroup] : listedGroups)];
  groups.sort(new Intl.Collator("en", { numeric: true }).compare);
  const names = new Names(groups);
  keepChildren(byId("group"), groups, {
    keyOf: (group) => group,
    make: (group) => element("option", [], { value: group }),
    update: (option, group) => setText(option, names.text(group, SIGNS_IN_A_GROUP)),
  });
  if (isChosen && byId("group").value !== chosenGroup) byId("group").value = chosenGroup;
  keepChildren(byId("whose"), isChosen ? [chosenGroup] : [], {
    keyOf: (group) => group,
    make: (group) => element("span", [" of ", names.element(group, SIGNS_IN_A_GROUP)]),
  });
}

function listInWords(matchCount) {
  const isSearch = byId("search").value.trim() !== "";
  if (matchCount > listedGroups.length) {
    return `The list has the ${listedGroups.length} largest of ${count(matchCount)}. Type to find any other.`;
  }
  return isSearch ? `Live groups that match: ${count(matchCount)}.` : "";
}

function chooseGroup(group) {
  chosenGroup = group;
  shown = null;
  showsAllEvents = false;
  showGroups();
  showAnswer();
  refresh();
}

// Returns the server's reply, or null if there is none.
async function ask() {
  const query = new URLSearchParams({ search: byId("search").value });
  if (chosenGroup !== null) query.set("group", chosenGroup);
  try {
    const response = await fetch(`recent?${query}`, { signal: AbortSignal.timeout(1000 * PATIENCE_SECONDS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  latestRequest += 1;
  const request = latestRequest;
  const reply = await ask();
  if (request !== latestRequest) return; // it may be about another group
  byId("live").classList.toggle("gone", !reply);
  if (reply) {
    take(reply);
    return;
  }
  const since = lastHeard && shown ? ` What you see is from ${inUtc(lastHeard)} UTC.` : "";
  warn("The run has ended, or cannot be reached.", `This page keeps trying.${since}`);
  fill("freshness", "");
}

function take(reply) {
  const isOtherInput = reply.run.title !== lastRun.title;
  lastRun = reply.run;
  if (isOtherInput && chosenGroup !== null && choiceInAddress("group") === null) {
    chooseGroup(null); // the page had chosen one of the other input's groups
    return;
  }
  shown = reply;
  lastHeard = Date.now();
  chosenGroup = reply.top.group ?? choiceInAddress("group");
  listedGroups = reply.groups;
  warn(WARNINGS[reply.status] ?? "", asWritten(reply.cause ?? ""));
  showRun(reply.run);
  showGroups();
  fill("listed", listInWords(reply.match_count));
  showAnswer();
}

async function keepCurrent() {
  await refresh();
  setTimeout(keepCurrent, 1000 * POLL_SECONDS);
}

function pick(group) {
  keepInAddress({ group }, true);
  chooseGroup(group);
}

byId("group").onchange = (event) => pick(event.target.value);
byId("search").oninput = refresh;
byId("search").onkeydown = async (event) => {
  if (event.key !== "Enter") return;
  await refresh();
  if (listedGroups.length) pick(listedGroups[0]);
};
byId("earlier").onclick = () => {
  showsAllEvents = true;
  showAnswer();
};
window.addEventListener("popstate", () => chooseGroup(choiceInAddress("group")));
showRun(whole);
keepCurrent();
