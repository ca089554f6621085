// The report's two charts, the spread and the timeline of seeds, on one axis of time.
//
// Plotly draws them, and zooms on a drag of the mouse. Pointing and touch are handled here.

const NARROW_WIDTH = 560;
const TAP_PIXELS = 8; // a pointer that moves further between down and up has dragged
const SPREAD_HEIGHT = 300;
const GAP_HEIGHT = 30;
const ZOOM = 3;
const FONT = "system-ui, sans-serif";
const TICK_PIXELS = 11;

// Plotly reads some HTML in its labels.
const forPlotly = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

class Charts {
  #plot = byId("charts");
  #frame = byId("frame");
  #run;
  #names;
  #markedTime = null;
  #width = 0;
  #downAt = null;

  // `onPoint` is given the time under the mouse, or null when it leaves. `onChoose` is given that of a tap or a click.
  constructor({ onPoint, onChoose }) {
    // Plotly would take a swipe for a zoom. If it sees no touch, the page scrolls.
    this.#frame.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
    this.#frame.addEventListener("pointermove", (event) => {
      if (event.pointerType !== "touch") onPoint(this.#timeAt(event));
    });
    this.#frame.addEventListener("pointerleave", () => {
      if (!this.#downAt) onPoint(null);
    });
    this.#frame.addEventListener("pointerdown", (event) => (this.#downAt = event), { capture: true });
    // While a button is down, Plotly covers the whole page with an element of its own.
    window.addEventListener("pointerup", (event) => {
      const time = this.#isTap(event) ? this.#timeAt(event) : null;
      this.#downAt = null;
      if (time !== null) onChoose(time);
    });
    window.addEventListener("pointercancel", () => (this.#downAt = null));
    new ResizeObserver(() => {
      if (this.#run && this.#frame.clientWidth !== this.#width) this.#draw();
    }).observe(this.#frame);
  }

  show(run, names) {
    this.#run = run;
    this.#names = names;
    this.#draw();
  }

  // Draws a line across both charts.
  mark(time) {
    this.#markedTime = time;
    const area = this.#area();
    if (!area) return;
    const [first, last] = this.#range();
    const share = (time - first) / (last - first);
    const frame = this.#frame.getBoundingClientRect();
    const marker = byId("marker");
    marker.hidden = !(share >= 0 && share <= 1);
    marker.style.left = `${area.left - frame.left + share * area.width}px`;
    marker.style.top = `${area.top - frame.top}px`;
    marker.style.height = `${area.bottom - area.top}px`;
  }

  zoomIn() {
    const [first, last] = this.#range();
    const half = (last - first) / ZOOM / 2;
    const range = [this.#markedTime - half, this.#markedTime + half];
    Plotly.relayout(this.#plot, { "xaxis.range": range.map((time) => this.#onAxis(time)) });
  }

  zoomOut() {
    Plotly.relayout(this.#plot, { "xaxis.autorange": true });
  }

  #isTap(up) {
    const down = this.#downAt;
    return down && Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) <= TAP_PIXELS;
  }

  // Returns where on the screen the two charts are, without their axes.
  #area() {
    const boxes = [...this.#plot.querySelectorAll(".nsewdrag")].map((each) => each.getBoundingClientRect());
    if (!boxes.length) return null;
    const top = Math.min(...boxes.map((box) => box.top));
    const bottom = Math.max(...boxes.map((box) => box.bottom));
    return { left: boxes[0].left, width: boxes[0].width, top, bottom };
  }

  #timeAt({ clientX, clientY }) {
    const area = this.#area();
    if (!area) return null;
    const share = (clientX - area.left) / area.width;
    if (share < 0 || share > 1 || clientY < area.top || clientY > area.bottom) return null;
    const [first, last] = this.#range();
    return first + share * (last - first);
  }

  #range() {
    // Plotly leaves out the parts of a date's end that are 0.
    const inFull = (date) => date.replace(" ", "T") + "0000-01-01T00:00".slice(date.length);
    const fromAxis = (value) => (this.#run.hasDates ? Date.parse(`${inFull(value)}Z`) : value);
    return this.#plot.layout.xaxis.range.map(fromAxis);
  }

  // Given numbers, Plotly would show dates in the reader's own time zone.
  #onAxis(time) {
    return this.#run.hasDates ? new Date(time).toISOString().slice(0, -1) : time;
  }

  async #draw() {
    this.#width = this.#frame.clientWidth;
    const isNarrow = this.#width < NARROW_WIDTH;
    const timelineHeight = 30 + 15 * this.#run.timeline.labels.length;
    const traces = [...this.#lines(), this.#heatmap(timelineHeight, isNarrow)];
    await Plotly.newPlot(this.#plot, traces, this.#layout(timelineHeight, isNarrow), { displayModeBar: false, showTips: false });
    this.#plot.on("plotly_afterplot", () => this.mark(this.#markedTime));
    this.mark(this.#markedTime);
  }

  #lines() {
    const { spread, liveNodes, upperBound } = this.#run.moments;
    const lines = [
      this.#line("spread", spread, { color: BLUE, width: 1.5 }, { fill: "tozeroy", fillcolor: `${BLUE}22` }),
      this.#line("live nodes", liveNodes, { color: "#8a94a3", width: 1 }, { visible: "legendonly" }),
    ];
    if (upperBound.some(Boolean)) lines.push(this.#line("upper bound", upperBound, { color: "#d9822b", width: 1 }, {}));
    return lines;
  }

  #line(name, y, style, more) {
    const x = this.#run.moments.time.map((time) => this.#onAxis(time));
    const holdsBetweenAnswers = Boolean(this.#run.peak);
    if (!holdsBetweenAnswers) {
      return { name, x, y, hoverinfo: "skip", mode: "markers", marker: { color: style.color }, visible: more.visible };
    }
    // The last answer holds for a step, as the others do.
    x.push(this.#onAxis(this.#run.end));
    return { name, x, y: [...y, y.at(-1)], hoverinfo: "skip", mode: "lines", line: { shape: "hv", ...style }, ...more };
  }

  #heatmap(timelineHeight, isNarrow) {
    const { timeline } = this.#run;
    const chartsHeight = SPREAD_HEIGHT + GAP_HEIGHT + timelineHeight;
    return {
      type: "heatmap",
      yaxis: "y2",
      x: timeline.time.map((time) => this.#onAxis(time)),
      y: [...timeline.labels.keys()],
      ygap: 2,
      ...(timeline.reach ? shadesOfReach(timeline, chartsHeight, isNarrow) : shadesOfTime(timeline)),
    };
  }

  #layout(timelineHeight, isNarrow) {
    const { timeline, hasDates } = this.#run;
    const chartsHeight = SPREAD_HEIGHT + GAP_HEIGHT + timelineHeight;
    const labels = timeline.labels.map((label) => this.#names.text(label, isNarrow ? 12 : 30));
    const margin = { t: isNarrow ? 70 : 40, b: timeline.reach ? 120 : 50, l: isNarrow ? narrowMargin(labels) : 70, r: 10 };
    return {
      width: this.#width,
      height: chartsHeight + margin.t + margin.b,
      margin,
      font: { family: FONT },
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      hovermode: "closest",
      xaxis: { type: hasDates ? "date" : "linear", anchor: "y2" },
      yaxis: { domain: [1 - SPREAD_HEIGHT / chartsHeight, 1], title: { text: isNarrow ? "" : "spread" }, rangemode: "tozero" },
      yaxis2: {
        domain: [0, timelineHeight / chartsHeight],
        title: { text: isNarrow ? "" : "among the seeds" },
        tickvals: [...timeline.labels.keys()],
        ticktext: labels.map(forPlotly),
        tickfont: { size: TICK_PIXELS },
        ticks: "",
        autorange: "reversed",
        automargin: !isNarrow,
        fixedrange: true,
        showgrid: false,
        zeroline: false,
      },
    };
  }
}

// On a phone the names get only so many pixels, however wide its fonts make them.
function narrowMargin(labels) {
  const pen = element("canvas").getContext("2d");
  pen.font = `${TICK_PIXELS}px ${FONT}`;
  const widest = Math.max(0, ...labels.map((label) => pen.measureText(label).width));
  return Math.min(100, Math.max(45, widest + 5));
}

// Reaches differ by powers of ten, so their colours go by the logarithm.
function shadesOfReach(timeline, chartsHeight, isNarrow) {
  const known = timeline.reach.flat().filter(Boolean);
  const least = Math.min(...known);
  const most = Math.max(...known);
  const middle = Number(Math.sqrt(least * most).toPrecision(1));
  const ticks = [...new Set([least, middle, most])].filter((tick) => tick >= least && tick <= most);
  const shadeOf = (reach) => (reach === null ? null : Math.log(reach || least));
  const inWords = (reach) => (reach ? `reaches about ${count(reach)}` : "a seed");
  return {
    z: timeline.reach.map((row) => row.map(shadeOf)),
    zmin: Math.log(least) - (least < most ? 0 : 1),
    zmax: Math.log(most),
    colorscale: [[0, "#c9dbf0"], [0.5, "#4d8fd6"], [1, "#0b2545"]],
    customdata: timeline.reach.map((row) => row.map(inWords)),
    hovertemplate: "%{customdata}<extra></extra>",
    hoverongaps: false,
    colorbar: {
      title: { text: "a seed's own reach", side: "top", font: { size: 12 } },
      orientation: "h",
      thickness: 10,
      len: isNarrow ? 0.9 : 0.35,
      y: -45 / chartsHeight,
      yanchor: "top",
      outlinewidth: 0,
      tickvals: ticks.map(Math.log),
      ticktext: ticks.map((tick) => count(tick)),
      tickangle: 0,
    },
  };
}

function shadesOfTime(timeline) {
  const colorscale = [[0, "#f6f8fb"], [0.01, "#c9dbf0"], [1, BLUE]];
  return { z: timeline.percent, zmin: 0, zmax: 100, colorscale, showscale: false, hoverinfo: "none" };
}
