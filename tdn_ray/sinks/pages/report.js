// The report's page. It shows one group, and one "moment": an answer, known by its place in `run.moments`.
// The reader chooses both. While the mouse is over the charts, the moment under it is shown for a while.

const SIGNS_IN_A_CHIP = 24;
const SIGNS_IN_A_TABLE = 40;

const views = [whole, ...whole.others]; // one for each group, the largest first
const groupNames = new Names(whole.groupCount ? views.map((view) => view.group) : []);
const charts = new Charts({
  onPoint: (time) => showMoment(time === null ? chosenMoment : momentAt(time)),
  onChoose: (time) => chooseMoment(momentAt(time)),
});
let run = null; // the view that is shown, with what is known of the whole run
let names;
let chosenMoment;
let shownMoment;

// An answer holds until the next.
const momentAt = (time) => Math.max(0, run.moments.time.findLastIndex((each) => each <= time));
const peakMoment = () => run.moments.spread.indexOf(Math.max(...run.moments.spread));

function labelsIn({ moments, table, drawings }) {
  const drawn = drawings.flatMap(({ seeds, audience }) => [...seeds.map(({ label }) => label), ...audience.map(([label]) => label)]);
  return [...moments.labels, ...table.map(({ label }) => label), ...drawn];
}

function showGroup(place) {
  run = { ...whole, ...views[place] };
  names = new Names(labelsIn(run));
  shownMoment = null;
  byId("group").selectedIndex = place;
  byId("slider").max = run.moments.step.length - 1;
  showHeading();
  showChoices();
  showTable();
  fill("shown", timelineNote(run));
  charts.show(run, names);
}

function showHeading() {
  const as = (form, of) => (label) => of[form](label, SIGNS_IN_A_HEADLINE);
  document.title = headline(run, as("text", names), as("text", groupNames)).join("");
  byId("title").replaceChildren(...headline(run, as("element", names), as("element", groupNames)));
  fill("summary", summary(run));
  fill("limits", limits(run));
  const settings = run.settings ? ` Settings: ${asWritten(run.settings)}.` : "";
  fill("settings", `Seeds are the nodes that an answer names. The spread is ${asWritten(run.measure)}.${settings}`);
}

function chooseMoment(moment) {
  setMoment(moment);
  keepInAddress({ group: run.group, step: run.moments.step[moment] }, false);
}

function setMoment(moment) {
  chosenMoment = moment;
  showMoment(moment);
}

function showMoment(moment) {
  if (moment === shownMoment) return;
  shownMoment = moment;
  const { time, step } = run.moments;
  const inWords = `${when(run, time[moment])}, step ${count(step[moment])}`;
  showBox(moment, inWords);
  showWhy(step[moment], inWords);
  byId("slider").value = moment;
  byId("slider").ariaValueText = inWords;
  // The mark is in the middle of the answer's time, where it cannot be taken for the answer before.
  const end = run.peak ? (time[moment + 1] ?? run.end) : time[moment];
  charts.mark((time[moment] + end) / 2);
}

function showBox(moment, inWords) {
  const { moments } = run;
  const nodes = moments.liveNodes[moment];
  const bound = moments.upperBound[moment];
  const before = nodes === null ? "" : `with ${count(nodes)} live nodes, `;
  const after = bound === null ? "" : `, and none could reach more than ${count(bound, "ceil")}`;
  fill("figures", `${inWords}: ${before}the seeds reach ${count(moments.spread[moment])}${after}.`);
  const chips = moments.seeds[moment].map((place) => names.element(moments.labels[place], SIGNS_IN_A_CHIP));
  const more = moments.size[moment] - chips.length;
  byId("seeds").replaceChildren(...chips, more ? `and ${count(more)} more` : "");
}

function showChoices() {
  byId("why").hidden = !run.drawings.length;
  byId("undrawn").hidden = run.drawings.length > 0;
  const peakStep = run.peak ? run.moments.step[peakMoment()] : null;
  const buttons = run.drawings.map(({ step, time }) => {
    const words = when(run, time).replace(/( \d\d:\d\d):00$/, "$1") + (step === peakStep ? " (peak)" : "");
    return element("button", words, { value: step, onclick: () => chooseMoment(run.moments.step.indexOf(step)) });
  });
  byId("choices").replaceChildren(...buttons);
}

function showWhy(step, inWords) {
  for (const button of byId("choices").children) button.ariaPressed = Number(button.value) === step;
  const drawing = run.drawings.find((each) => each.step === step);
  byId("drawn").hidden = !drawing;
  if (!drawing) {
    fill("caption", `${inWords}: the graph was not kept. It was kept for the moments on these buttons.`);
    return;
  }
  const sentences = [`${inWords}: the seeds reach ${count(drawing.spread)}.`];
  if (drawing.size > drawing.seeds.length) sentences.push(`The table has the first ${drawing.seeds.length} of ${count(drawing.size)}.`);
  if (drawing.size > drawing.drawn) sentences.push(`Only the first ${drawing.drawn} are drawn and compared.`);
  fill("caption", sentences.join(" "));
  byId("drawing").replaceChildren(...drawingOf(drawing));
  byId("ranking").replaceChildren(...drawing.seeds.flatMap((_, seed) => rankingRows(drawing, seed)));
  showDots(drawing);
}

function badge(drawing, seed) {
  const made = element("span", String(seed + 1), { className: "badge" });
  if (seed < drawing.drawn) made.style.background = COLOURS[seed];
  return made;
}

// Returns a seed's row of figures, and one that says with whom it shares most of its reach.
function rankingRows(drawing, seed) {
  const { label, direct, reach, adds } = drawing.seeds[seed];
  const who = [badge(drawing, seed), " ", names.element(label, SIGNS_IN_A_TABLE)];
  const figures = tableRow([who, count(direct), count(reach), count(adds)]);
  const isCompared = seed < drawing.drawn && drawing.drawn > 1;
  if (!isCompared) return [figures];
  const sharing = element("td", sharingInWords(drawing, seed), { colSpan: figures.cells.length, className: "note" });
  return [figures, element("tr", sharing, { className: "sharing" })];
}

function sharingInWords(drawing, seed) {
  const own = drawing.overlaps.filter(([one, other]) => one === seed || other === seed);
  if (!own.length) return "shares nothing";
  const [one, other, both] = own.reduce((most, each) => (each[2] > most[2] ? each : most));
  const partner = drawing.seeds[one === seed ? other : one];
  return ["shares most with ", names.element(partner.label, SIGNS_IN_A_CHIP), `: ${count(both)}`];
}

function showDots(drawing) {
  const items = drawing.seeds.slice(0, drawing.drawn).map((_, seed) => {
    const own = drawing.audience.filter(([, from]) => from.includes(seed));
    const audience = listed(own.map(([label]) => names.element(label, SIGNS_IN_A_CHIP)));
    return element("li", [badge(drawing, seed), " ", ...(own.length ? audience : ["nobody"])]);
  });
  byId("dots").replaceChildren(...items);
}

function showTable() {
  const highest = (figure) => (node) => (node.own ? count(node.own[figure]) : "");
  const ownFigures = {
    "Average reach": (node) => (node.meanReach === null ? "" : count(node.meanReach)),
    "Highest reach": highest(1),
    "Largest direct audience": highest(0),
    "Most that it added": highest(2),
  };
  const columns = {
    Node: (node) => names.element(node.label, SIGNS_IN_A_TABLE),
    ...(run.timeline.reach ? ownFigures : {}),
    "Share of the time as a seed": (node) => `${(100 * node.share).toFixed(1)}%`,
    "Times it became a seed": (node) => count(node.terms),
    "First a seed": (node) => when(run, node.first),
    "Last a seed": (node) => when(run, node.last),
    "Most reached with the other seeds": (node) => count(node.peak),
  };
  const rowOf = (node) => tableRow(Object.values(columns).map((cellOf) => cellOf(node)));
  byId("headings").replaceChildren(...Object.keys(columns).map((heading) => element("th", heading)));
  byId("nodes").replaceChildren(...run.table.map(rowOf));
  fill("order", rankingNote(run));
  const more = run.seedsEver - run.table.length;
  fill("more", more ? `${count(more)} more were seeds too.` : "");
}

function showPicker() {
  const select = byId("group");
  select.append(...views.map(({ group }) => element("option", groupNames.text(group, SIGNS_IN_A_HEADLINE))));
  select.onchange = () => {
    showGroup(select.selectedIndex);
    setMoment(peakMoment());
    keepInAddress({ group: run.group }, true);
  };
  const all = count(whole.groupCount) + (whole.hasMoreGroups ? " or more" : "");
  fill("groups", views.length < whole.groupCount ? `These are the ${views.length} largest of ${all}.` : "");
  byId("picker").hidden = false;
}

// With no choice in the address, this shows the largest group at its peak.
function showWhatTheAddressSays() {
  const group = choiceInAddress("group");
  const place = Math.max(0, views.findIndex((view) => view.group === group));
  if (run?.group !== views[place].group) showGroup(place);
  byId("group").selectedIndex = place;
  const step = Number(choiceInAddress("step"));
  const moment = run.moments.step.findLastIndex((each) => each <= step);
  setMoment(moment < 0 ? peakMoment() : moment);
}

if (whole.groupCount) showPicker();
showWhatTheAddressSays();
window.addEventListener("popstate", showWhatTheAddressSays);
byId("slider").oninput = (event) => chooseMoment(event.target.valueAsNumber);
byId("zoom-in").onclick = () => charts.zoomIn();
byId("zoom-out").onclick = () => charts.zoomOut();
