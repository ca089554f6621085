const POLL_SECONDS = 1;
const PATIENCE_SECONDS = 5;
const EVENTS_SHOWN = 12;
const SEEDS_SHOWN = 100;
const select = document.getElementById("group");
let lastHeard = null;

const inUtc = (date) => new Date(date).toISOString().slice(0, 19).replace("T", " ");
const momentOf = ({ date, step }) => (date ? inUtc(date) : `step ${count(step)}`);

function ago(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / size), unit);
}

// Control and invisible characters are spelled out, as in the report.
const printable = (label) => label.replace(/\p{C}/gu, (sign) => `\\u{${sign.codePointAt(0).toString(16)}}`);

function warn(words) {
  fill("warning", words);
  document.getElementById("warning").hidden = !words;
}

function showTop(top, secondsSince) {
  const bound = top.upper_bound === null ? "" : `, and none could reach more than ${count(top.upper_bound, "ceil")}`;
  const reach = `with ${count(top.live_nodes)} live nodes, the seeds reach ${count(top.spread)}${bound}`;
  const moment = top.date ? `${momentOf(top)} UTC, step ${count(top.step)}` : `Step ${count(top.step)}`;
  fill("figures", top.step ? `${moment}: ${top.live_nodes ? reach : "nothing is live"}.` : "There is no answer yet.");
  const age = top.date ? ` Its step began ${ago(Math.max(0, Date.now() - new Date(top.date)) / 1000)}.` : "";
  fill("freshness", top.step ? `This answer was given ${ago(secondsSince)}.${age}` : "");
  fill("ranking", "");
  for (const { rank, seed, direct, reach, adds } of top.seeds.slice(0, SEEDS_SHOWN)) {
    const row = addRow("ranking", [printable(seed), ...[direct, reach, adds].map(count)]);
    row.title = printable(seed);
    row.cells[0].prepend(Object.assign(element("span", `${rank}.`), { className: "rank" }), " ");
  }
}

function showEvents(events) {
  fill("events", "");
  for (const each of events.slice(-EVENTS_SHOWN).reverse()) {
    addRow("events", [printable(each.seed), each.event, momentOf(each)]).cells[1].className = each.event;
  }
  document.getElementById("quiet").hidden = events.length > 0;
}

function showHistory(history, hasDates) {
  const chart = document.getElementById("chart");
  const { width, height } = chart.getBoundingClientRect();
  if (!history.length) return chart.replaceChildren();
  const [first, last, most] = [history[0][0], history.at(-1)[0], Math.max(...history.map(([, spread]) => spread))];
  const [ceiling, floor] = [20, height - 20];
  const x = (time) => (last > first ? (0.98 * width * (time - first)) / (last - first) : 0);
  const y = (spread) => floor - ((floor - ceiling) * spread) / (most || 1);
  const steps = history.map(([time, spread]) => `H${x(time)}V${y(spread)}`).join("");
  const line = `M0 ${y(history[0][1])}${steps}H${width}`;
  const text = (words, x, y, anchor) => Object.assign(shape("text", { x, y, "text-anchor": anchor }), { textContent: words });
  const named = (time) => (hasDates ? inUtc(time) : `step ${count(time)}`);
  chart.replaceChildren(
    shape("path", { d: `${line}V${floor}H0Z`, fill: `${BLUE}22` }),
    shape("path", { d: line, fill: "none", stroke: BLUE, "stroke-width": 1.5 }),
    shape("path", { d: `M0 ${ceiling}H${width}M0 ${floor}H${width}`, stroke: "#c3ccd8", "stroke-dasharray": 3 }),
    text(`highest: ${count(most)}`, 0, ceiling - 6, "start"),
    text(named(first), 0, height - 4, "start"),
    text(named(last), width, height - 4, "end"),
  );
}

// The chosen group stays in the list after it has ended. An open list is left as it is.
function showGroups(groups) {
  if (document.activeElement === select && select.length) return;
  const chosen = select.value;
  const names = new Set([...groups.map(({ group }) => group), ...(chosen ? [chosen] : [])]);
  select.replaceChildren(...[...names].map((name) => new Option(shortened(printable(name), 80), name, false, name === chosen)));
}

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(1000 * PATIENCE_SECONDS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  let recent;
  try {
    if (whole.isGrouped) showGroups(await ask("groups"));
    recent = await ask(whole.isGrouped ? `recent?group=${encodeURIComponent(select.value || " ")}` : "recent");
  } catch {
    const since = lastHeard ? ` What you see is from ${inUtc(lastHeard)} UTC.` : "";
    warn(`The run has ended, or cannot be reached.${since} This page keeps trying.`);
    fill("freshness", "");
  }
  document.getElementById("live").className = recent ? "" : "gone";
  if (!recent) return;
  lastHeard = Date.now();
  warn(recent.cause ? `This answer may be out of date. ${printable(recent.cause)}` : "");
  showTop(recent.top, recent.seconds_since_answer);
  showHistory(recent.history, recent.history_has_dates);
  showEvents(recent.events);
}

async function keepCurrent() {
  await refresh();
  setTimeout(keepCurrent, 1000 * POLL_SECONDS);
}

document.title = `Who matters now in ${whole.title}`;
fill("title", document.title);
fill("settings", `Seeds are the nodes that an answer names. The spread is ${whole.measure}. Settings: ${whole.settings}.`);
document.getElementById("picker").hidden = !whole.isGrouped;
select.onchange = () => (select.blur(), refresh());
keepCurrent();
