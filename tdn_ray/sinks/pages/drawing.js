// The drawing of one answer: seeds on a ring, their own audiences outside it, and shared ones inside.
const COLOURS = ["#1f5fa8", "#d9822b", "#2e8b57", "#b8403c", "#7b5aa6", "#8c6239", "#c2559b", "#2a8f9e"];
const RING = 112;

const polar = (angle, radius, [x, y] = [0, 0]) => [x + radius * Math.sin(angle), y - radius * Math.cos(angle)];

function stroke([x1, y1], [x2, y2], colour, width, opacity, title) {
  return shape("line", { x1, y1, x2, y2, stroke: colour, "stroke-width": width, "stroke-opacity": opacity }, title);
}

function drawingOf({ seeds, audience, overlaps, spread }) {
  const angles = seeds.map((_, seed) => (2 * Math.PI * (seed - 0.5)) / seeds.length);
  const centres = angles.map((angle) => polar(angle, seeds.length > 1 ? RING : 0));
  const fan = seeds.length > 1 ? Math.min(2.6, 14 / seeds.length) : 2 * Math.PI;
  const bands = overlaps.map(([one, other, both]) => {
    const title = `${seeds[one].label} and ${seeds[other].label} both reach ${count(both)}`;
    return stroke(centres[one], centres[other], "#8a94a3", 0.5 + (26 * both) / spread, 0.28, title);
  });
  const groups = new Map(); // of the nodes that the same seeds point to
  for (const node of audience) groups.set(`${node[1]}`, [...(groups.get(`${node[1]}`) ?? []), node]);
  const [edges, dots] = [[], []];
  for (const group of groups.values()) {
    group.forEach(([label, from], place) => {
      const middle = [0, 1].map((axis) => from.reduce((sum, seed) => sum + centres[seed][axis], 0) / from.length);
      const [cx, cy] =
        from.length > 1
          ? polar(2.4 * place + from[0], 8 * Math.sqrt(place + 1), middle.map((each) => 0.75 * each))
          : polar(angles[from[0]] + fan * ((place + 0.5) / group.length - 0.5), seeds.length > 1 ? 70 : 150, middle);
      edges.push(...from.map((seed) => stroke(centres[seed], [cx, cy], COLOURS[seed], 0.8, 0.6)));
      dots.push(shape("circle", { cx, cy, r: 4, fill: from.length > 1 ? "#1c2430" : COLOURS[from[0]] }, label));
    });
  }
  const [circles, names] = [[], []];
  seeds.forEach(({ label, reach }, seed) => {
    const [[x, y], r] = [centres[seed], 8 + 16 * Math.sqrt(reach / spread)];
    circles.push(shape("circle", { class: "seed", cx: x, cy: y, r, fill: COLOURS[seed] }, label));
    names.push(shape("text", { class: "name", x, y: y + r + 14, fill: COLOURS[seed] }));
    names.at(-1).append(shortened(label, seeds.length > 6 ? 12 : 16));
  });
  return [...bands, ...edges, ...dots, ...circles, ...names];
}
