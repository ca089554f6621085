let run, moments, timeline; // of the group that is shown

// Given numbers, Plotly would show dates in the reader's own time zone.
const onAxis = (time) => (run.hasDates ? new Date(time).toISOString().slice(0, -1) : time);
const when = (time) => (run.hasDates ? onAxis(time).slice(0, 19).replace("T", " ") : String(time));
// Plotly reads some HTML in its labels.
const asText = (label) => label.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function showMoment(index) {
  const [bound, nodes] = [moments.upperBound[index], moments.liveNodes[index]];
  fill(
    "figures",
    `${when(moments.time[index])}, step ${count(moments.step[index])}: ` +
      (nodes === null ? "" : `with ${count(nodes)} live nodes, `) +
      `the seeds reach ${count(moments.spread[index])}` +
      (bound === null ? "." : `, and none could reach more than ${count(bound, "ceil")}.`),
  );
  const labels = moments.seeds[index].map((place) => moments.labels[place]);
  const more = moments.size[index] - labels.length;
  document
    .getElementById("seeds")
    .replaceChildren(...labels.map((label) => element("span", label)), more ? `and ${more} more` : "");
}

// The headline claims no more than the records show.
function headline() {
  const place = `${run.group ? `${shortened(run.group, 60)}, of ` : ""}${run.title}`;
  if (!run.table.length) return `Nobody was a seed in ${place}`;
  if (run.completeness === "gaps") return `Changes of seeds in ${place}`;
  const names = run.table.slice(0, 3).map((node) => shortened(node.label, 40));
  const others = timeline.reach ? 0 : run.tiedForLead - names.length;
  if (others > 0) names.push(others === 1 ? "1 other" : `${count(others)} others`);
  const who = new Intl.ListFormat("en-GB").format(names);
  const wereSeeds = names.length === 1 ? "was a seed" : "were seeds";
  if (run.completeness === "one answer") {
    return `${who} ${timeline.reach ? "led" : wereSeeds} at ${when(moments.time[0])} in ${place}`;
  }
  if (run.completeness === "no gaps") {
    const what = timeline.reach ? "led" : `${wereSeeds} for longest in`;
    return `${who} ${what} the ${count(run.records)} answers of ${place}`;
  }
  return `${who} ${timeline.reach ? "mattered most" : `${wereSeeds} for longest`} in ${place}`;
}

function summary() {
  const zone = run.hasDates ? " UTC" : "";
  if (run.completeness === "one answer") {
    return `There is just one answer, for ${when(moments.time[0])}${zone}. It says nothing of other times.`;
  }
  const extent =
    `${count(run.records)} answers from ${when(moments.time[0])} to ${when(moments.time.at(-1))}${zone}, ` +
    `with ${count(run.seedsEver)} different seeds.`;
  if (!run.peak) return `${extent} What happened between them is not known.`;
  const highest = `${count(run.peak.spread)}, at ${when(run.peak.time)}`;
  if (run.completeness === "no gaps") return `${extent} The highest spread among them is ${highest}.`;
  return `${extent} The spread peaked at ${highest}.`;
}

function howToSeeMore() {
  const advice = {
    "one answer": "For answers along the way, run again with --every or --report.",
    "no gaps": "If this file was written with --changes-only, the run may have gone on after them.",
    gaps: "This file may have been written with --changes-only. For the whole story, run again with --report.",
  };
  const sentences = run.completeness in advice ? [advice[run.completeness]] : [];
  if (run.table.length && !timeline.reach) {
    sentences.push("These records do not say what each seed reaches. To rank seeds by that, run again with --per-seed or --report.");
  }
  if (!run.hasEveryChange) sentences.push("The seeds changed too often to keep every change, so some nodes that were seeds only briefly are missing.");
  return sentences.join(" ");
}

function showHeading() {
  document.title = headline();
  fill("title", document.title);
  fill("summary", summary());
  fill("limits", howToSeeMore());
  fill("settings", `Seeds are the nodes that an answer names. The spread is ${run.measure}. ${run.settings ? `Settings: ${run.settings}.` : ""}`);
}

function showDrawing(drawing, button) {
  for (const each of button.parentNode.children) each.setAttribute("aria-pressed", each === button);
  document.getElementById("drawing").replaceChildren(...drawingOf(drawing));
  const left = drawing.size - drawing.seeds.length;
  fill(
    "caption",
    `At step ${count(drawing.step)} the seeds reach ${count(drawing.spread)}.` +
      (left ? ` These are the first ${drawing.seeds.length} of ${count(drawing.size)}.` : ""),
  );
  fill("ranking", "");
  drawing.seeds.forEach(({ label, direct, reach, adds }, seed) => {
    const row = addRow("ranking", [`${seed + 1}. ${label}`, ...[direct, reach, adds].map(count)]);
    row.cells[0].style.color = COLOURS[seed];
  });
}

function showChoices() {
  document.getElementById("why").hidden = !run.drawings.length;
  document.getElementById("undrawn").hidden = run.drawings.length > 0;
  if (run.group) fill("undrawn", "A group is drawn by tdn-ray track --report, if it has seeds at the last step.");
  const best = run.drawings.reduce((one, other) => (other.spread > one.spread ? other : one), run.drawings[0]);
  for (const drawing of run.drawings) {
    const isPeak = drawing === best && drawing.spread === run.peak?.spread;
    const button = element("button", `${when(drawing.time).replace(/ 00:00:00|:00$/, "")}${isPeak ? " (peak)" : ""}`);
    button.onclick = () => showDrawing(drawing, button);
    document.getElementById("choices").append(button);
  }
  document.getElementById("choices").children[run.drawings.indexOf(best)]?.click();
}

function showTable() {
  const highest = (figure) => (node) => (node.own ? count(node.own[figure]) : "");
  const own = {
    "Average reach": (node) => (node.meanReach === null ? "" : count(node.meanReach)),
    "Highest reach": highest(1),
    "Largest direct audience": highest(0),
    "Most that it added": highest(2),
  };
  const columns = Object.entries({
    Node: (node) => node.label,
    ...(timeline.reach ? own : {}),
    "Share of the time as a seed": (node) => `${(100 * node.share).toFixed(1)}%`,
    "Times it became a seed": (node) => count(node.terms),
    "First a seed": (node) => when(node.first),
    "Last a seed": (node) => when(node.last),
    "Most reached with the other seeds": (node) => count(node.peak),
  });
  document.getElementById("headings").append(...columns.map(([heading]) => element("th", heading)));
  for (const node of run.table) addRow("nodes", columns.map(([, cell]) => cell(node)));
  fill(
    "order",
    (timeline.reach
      ? "They are ranked by their own reach, as an average over these answers. It counts as 0 while a node is no seed."
      : "They are ranked by how long they were seeds. Ties go by how much the seeds then reached.") +
      (run.completeness === "gaps" ? " This takes each answer to hold until the next, which it may not have done." : ""),
  );
  const more = run.seedsEver - run.table.length;
  fill("more", more ? `${count(more)} more were seeds too.` : "");
}

function showTimelineNote() {
  const [shown, all] = [timeline.labels.length, run.seedsEver];
  fill(
    "shown",
    (shown < all ? `The timeline shows ${shown} of the ${count(all)} nodes that were ever seeds. ` : "") +
      (timeline.reach
        ? "A row is filled while its node is a seed, and is darker the more that node reaches by itself."
        : "A row is darker the more of the time its node was a seed."),
  );
}

// Reaches differ by powers of ten, so their colours go by the logarithm.
function shadesOfReach(chartsHeight, isNarrow) {
  const inWords = (reach) => (reach === null ? "no seed" : reach ? `reaches about ${count(reach)}` : "a seed");
  const known = timeline.reach.flat().filter((reach) => reach);
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const ticks = [...new Set([least, Number(Math.sqrt(least * most).toPrecision(1)), most])].filter(
    (tick) => tick >= least && tick <= most,
  );
  return {
    z: timeline.reach.map((row) => row.map((reach) => (reach === null ? null : Math.log(reach || least)))),
    zmin: Math.log(least) - (least < most ? 0 : 1),
    zmax: Math.log(most),
    colorscale: [[0, "#c9dbf0"], [0.5, "#4d8fd6"], [1, "#0b2545"]],
    customdata: timeline.reach.map((row) => row.map(inWords)),
    hovertemplate: "%{customdata}<extra></extra>",
    colorbar: {
      title: { text: "a seed's own reach", side: "top", font: { size: 12 } },
      orientation: "h",
      thickness: 10,
      len: isNarrow ? 0.9 : 0.35,
      y: -45 / chartsHeight,
      yanchor: "top",
      outlinewidth: 0,
      tickvals: ticks.map(Math.log),
      ticktext: ticks.map(count),
      tickangle: 0,
    },
  };
}

const shadesOfTime = () => ({
  z: timeline.percent,
  zmin: 0,
  zmax: 100,
  colorscale: [[0, "#f6f8fb"], [0.01, "#c9dbf0"], [1, BLUE]],
  showscale: false,
  hoverinfo: "none",
});

function line(name, y, style, more) {
  if (!run.peak) {
    return { name, x: moments.time.map(onAxis), y, mode: "markers", marker: { color: style.color }, visible: more?.visible };
  }
  // The last answer holds for a step, as the others do.
  const x = [...moments.time, run.end].map(onAxis);
  return { name, x, y: [...y, y.at(-1)], mode: "lines", line: { shape: "hv", ...style }, ...more };
}

function drawCharts() {
  const isNarrow = window.innerWidth < 600;
  const rows = timeline.labels.map((_, row) => row);
  const heights = { spread: 300, gap: 30, timeline: 30 + 15 * rows.length };
  const total = heights.spread + heights.gap + heights.timeline;
  const traces = [
    line("spread", moments.spread, { color: BLUE, width: 1.5 }, { fill: "tozeroy", fillcolor: `${BLUE}22` }),
    line("live nodes", moments.liveNodes, { color: "#8a94a3", width: 1 }, { visible: "legendonly" }),
    {
      type: "heatmap",
      yaxis: "y2",
      x: timeline.time.map(onAxis),
      y: rows,
      ygap: 2,
      ...(timeline.reach ? shadesOfReach(total, isNarrow) : shadesOfTime()),
    },
  ];
  if (moments.upperBound.some((bound) => bound)) {
    traces.push(line("upper bound", moments.upperBound, { color: "#d9822b", width: 1 }));
  }
  const bottom = timeline.reach ? 120 : 50;
  const layout = {
    height: total + 40 + bottom,
    margin: { t: 40, b: bottom, l: isNarrow ? 45 : 70, r: 10 },
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    hovermode: "x",
    xaxis: {
      type: run.hasDates ? "date" : "linear",
      anchor: "y2",
      showspikes: true,
      spikemode: "across",
      spikethickness: 1,
      spikecolor: "#566070",
    },
    yaxis: { domain: [1 - heights.spread / total, 1], title: { text: "spread" }, rangemode: "tozero" },
    yaxis2: {
      domain: [0, heights.timeline / total],
      title: { text: isNarrow ? "" : "among the seeds" },
      tickvals: rows,
      ticktext: timeline.labels.map((label) => asText(shortened(label, isNarrow ? 12 : 30))),
      tickfont: { size: 11 },
      ticks: "",
      autorange: "reversed",
      automargin: true,
      fixedrange: true,
      showgrid: false,
      zeroline: false,
    },
  };
  const config = { responsive: true, displayModeBar: false };
  Plotly.newPlot("charts", traces, layout, config).then((charts) =>
    charts.on("plotly_hover", ({ points: [point] }) => {
      if (point.data.type !== "heatmap") return showMoment(Math.min(point.pointIndex, moments.time.length - 1));
      const time = timeline.time[point.pointIndex[1]];
      showMoment(Math.max(0, moments.time.findLastIndex((each) => each <= time)));
    }),
  );
}

function show(chosen) {
  run = { ...whole, ...chosen };
  ({ moments, timeline } = run);
  for (const id of ["choices", "headings", "nodes"]) fill(id, "");
  showHeading();
  showMoment(moments.spread.indexOf(Math.max(...moments.spread)));
  showChoices();
  showTable();
  showTimelineNote();
  drawCharts();
}

function showPicker() {
  const [groups, select] = [[whole, ...whole.others], document.getElementById("group")];
  select.append(...groups.map(({ group }) => element("option", shortened(group, 80))));
  select.onchange = () => show(groups[select.selectedIndex]);
  fill("groups", groups.length < whole.groupCount ? `These are the ${groups.length} largest of ${count(whole.groupCount)}${whole.hasMoreGroups ? " or more" : ""}.` : "");
  document.getElementById("picker").hidden = false;
}

show(whole);
if (whole.groupCount) showPicker();
