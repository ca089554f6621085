// The drawing of one answer: seeds on a ring, their own audiences outside it, and shared ones inside.
// A seed is marked with its rank, since there is no room for names.

// White text can be read on each of these.
const COLOURS = [
  "#1f5fa8", "#b35c00", "#26784a", "#b8403c", "#7b5aa6", "#8c6239",
  "#b03d86", "#1b7785", "#66701a", "#3f4a8a", "#7d2742", "#4d5866",
];
const SHARED_COLOUR = "#1c2430";
const RING_RADIUS = 112;
const WIDEST_BAND = 18;
const LEAST_SHARE_DRAWN = 0.02;
const GOLDEN_ANGLE = 2.4; // dots that are this far apart on a spiral fill a disc evenly

const polar = (angle, radius, [x, y] = [0, 0]) => [x + radius * Math.sin(angle), y - radius * Math.cos(angle)];

function stroke([x1, y1], [x2, y2], colour, width, opacity) {
  return shape("line", { x1, y1, x2, y2, stroke: colour, "stroke-width": width, "stroke-opacity": opacity });
}

// Returns the shapes for a drawing's first `drawn` seeds.
function drawingOf({ seeds, drawn, audience, overlaps }) {
  const angles = Array.from({ length: drawn }, (_, seed) => (2 * Math.PI * (seed - 0.5)) / drawn);
  const centres = angles.map((angle) => polar(angle, drawn > 1 ? RING_RADIUS : 0));
  const bands = bandsOf(overlaps, seeds, centres);
  return [...bands, ...audienceShapes(audience, angles, centres), ...seedShapes(seeds, centres)];
}

// A band's width is the share of the smaller seed's reach that the other reaches too.
function bandsOf(overlaps, seeds, centres) {
  const bands = [];
  for (const [one, other, both] of overlaps) {
    const share = both / Math.min(seeds[one].reach, seeds[other].reach);
    if (share < LEAST_SHARE_DRAWN) continue;
    bands.push(stroke(centres[one], centres[other], "#8a94a3", 1 + WIDEST_BAND * share, 0.35));
  }
  return bands;
}

function audienceShapes(audience, angles, centres) {
  const clusters = new Map(); // how many nodes the same seeds point to
  for (const [, from] of audience) {
    const size = clusters.get(String(from))?.size ?? 0;
    clusters.set(String(from), { from, size: size + 1 });
  }
  const edges = [];
  const dots = [];
  for (const { from, size } of clusters.values()) {
    const isShared = from.length > 1;
    for (let place = 0; place < size; place += 1) {
      const [cx, cy] = isShared ? sharedPlace(from, place, centres) : ownPlace(from[0], place, size, angles, centres);
      edges.push(...from.map((seed) => stroke(centres[seed], [cx, cy], COLOURS[seed], 0.8, 0.6)));
      dots.push(shape("circle", { cx, cy, r: 4, fill: isShared ? SHARED_COLOUR : COLOURS[from[0]] }));
    }
  }
  return [...edges, ...dots];
}

function sharedPlace(from, place, centres) {
  const mean = (axis) => from.reduce((sum, seed) => sum + centres[seed][axis], 0) / from.length;
  const middle = [0.75 * mean(0), 0.75 * mean(1)];
  return polar(GOLDEN_ANGLE * place + from[0], 8 * Math.sqrt(place + 1), middle);
}

function ownPlace(seed, place, size, angles, centres) {
  const isAlone = centres.length === 1;
  const fan = isAlone ? 2 * Math.PI : Math.min(2.6, 14 / centres.length);
  const angle = angles[seed] + fan * ((place + 0.5) / size - 0.5);
  return polar(angle, isAlone ? 150 : 70, centres[seed]);
}

function seedShapes(seeds, centres) {
  const highest = Math.max(...seeds.map(({ reach }) => reach)) || 1;
  return centres.flatMap(([x, y], seed) => {
    const r = 12 + 12 * Math.sqrt(seeds[seed].reach / highest);
    const circle = shape("circle", { class: "seed", cx: x, cy: y, r, fill: COLOURS[seed] });
    return [circle, shape("text", { x, y }, seed + 1)];
  });
}
