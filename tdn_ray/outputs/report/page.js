"use strict";

const run = JSON.parse(document.getElementById("data").textContent);
const { moments, timeline } = run;
const BLUE = "#1f5fa8";

const count = (number) => number.toLocaleString("en-US", { maximumFractionDigits: 6 });
// Given numbers, Plotly would show dates in the reader's own time zone.
const onAxis = (time) => (run.hasDates ? new Date(time).toISOString().slice(0, -1) : time);
const when = (time) => (run.hasDates ? onAxis(time).slice(0, 19).replace("T", " ") : String(time));
// Plotly reads some HTML in its labels.
const asText = (label) => label.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function fill(id, text) {
  document.getElementById(id).textContent = text;
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function showMoment(index) {
  const bound = moments.upperBound[index];
  fill(
    "figures",
    `${when(moments.time[index])}, step ${count(moments.step[index])}: ` +
      `with ${count(moments.liveNodes[index])} live nodes, the seeds reach ${count(moments.spread[index])}` +
      (bound === null ? "." : `, and none could reach more than ${count(bound)}.`),
  );
  const labels = moments.seeds[index].map((place) => moments.labels[place]);
  const more = moments.size[index] - labels.length;
  document
    .getElementById("seeds")
    .replaceChildren(...labels.map((label) => element("span", label)), more ? `and ${more} more` : "");
}

function showHeading() {
  document.title = `Who mattered in ${run.title}`;
  fill("title", document.title);
  fill(
    "summary",
    `${count(run.records)} answers from ${when(moments.time[0])} to ${when(moments.time.at(-1))}` +
      `${run.hasDates ? " UTC" : ""}, with ${count(run.seedsEver)} different seeds. ` +
      `The spread peaked at ${count(run.peak.spread)}, at ${when(run.peak.time)}.`,
  );
}

function showTable() {
  for (const node of run.table) {
    const share = `${(100 * node.share).toFixed(1)}%`;
    const cells = [node.label, share, count(node.terms), when(node.first), when(node.last), count(node.peak)];
    document.getElementById("nodes").insertRow().append(...cells.map((cell) => element("td", cell)));
  }
  const more = run.seedsEver - run.table.length;
  fill("more", more ? `${count(more)} more were seeds for less time.` : "");
}

function line(name, y, style, more) {
  const mode = moments.time.length > 1 ? "lines" : "markers";
  return { name, x: moments.time.map(onAxis), y, mode, line: { shape: "hv", ...style }, ...more };
}

function drawCharts() {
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
      z: timeline.percent,
      zmin: 0,
      zmax: 100,
      ygap: 2,
      colorscale: [[0, "#f6f8fb"], [0.01, "#c9dbf0"], [1, BLUE]],
      showscale: false,
      hoverinfo: "none",
    },
  ];
  if (moments.upperBound.some((bound) => bound)) {
    traces.push(line("upper bound", moments.upperBound, { color: "#d9822b", width: 1 }));
  }
  const layout = {
    height: total + 90,
    margin: { t: 40, b: 50, l: 70, r: 10 },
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
      title: { text: "among the seeds" },
      tickvals: rows,
      ticktext: timeline.labels.map((label) => asText(label.slice(0, 30))),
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
      if (point.data.type !== "heatmap") return showMoment(point.pointIndex);
      const time = timeline.time[point.pointIndex[1]];
      showMoment(Math.max(0, moments.time.findLastIndex((each) => each <= time)));
    }),
  );
}

showHeading();
showMoment(moments.spread.indexOf(run.peak.spread));
showTable();
drawCharts();
