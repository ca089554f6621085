// The report's sentences about a whole run. They claim no more than the records show.

const SIGNS_IN_A_HEADLINE = 32;

// The answer of a step that is whole days long is about those days, and not about their first midnight.
function when(run, time) {
  if (!run.hasDates) return String(time);
  return run.hasDaysForSteps ? inUtc(time).slice(0, 10) : inUtc(time);
}

const atTime = (run, time) => `${run.hasDaysForSteps ? "on" : "at"} ${when(run, time)}`;

// Joins the parts of a list with commas and "and".
function listed(parts) {
  const joint = (place) => (place === parts.length - 1 ? " and " : ", ");
  return parts.flatMap((part, place) => (place ? [joint(place), part] : [part]));
}

// Returns the headline's parts. `nodeName` and `groupName` each make a part from a label.
function headline(run, nodeName, groupName) {
  const title = asWritten(run.title);
  const place = run.group === null ? [title] : [groupName(run.group), `, of ${title}`];
  if (!run.table.length) return ["Nobody was a seed in ", ...place];
  if (run.completeness === "gaps") return ["Changes of seeds in ", ...place];

  const hasReaches = Boolean(run.timeline.reach);
  const leaders = run.table.slice(0, 3).map((node) => nodeName(node.label));
  const others = hasReaches ? 0 : run.tiedForLead - leaders.length;
  if (others > 0) leaders.push(others === 1 ? "1 other" : `${count(others)} others`);
  return [...listed(leaders), ` ${whatTheyDid(run, hasReaches, leaders.length)} `, ...place];
}

function whatTheyDid(run, hasReaches, leaderCount) {
  const wereSeeds = leaderCount === 1 ? "was a seed" : "were seeds";
  if (run.completeness === "one answer") {
    return `${hasReaches ? "led" : wereSeeds} ${atTime(run, run.moments.time[0])} in`;
  }
  if (run.completeness === "no gaps") {
    const did = hasReaches ? "led" : `${wereSeeds} for longest in`;
    return `${did} the ${count(run.records)} answers of`;
  }
  return hasReaches ? "mattered most in" : `${wereSeeds} for longest in`;
}

function summary(run) {
  const zone = run.hasDates ? " UTC" : "";
  const first = when(run, run.moments.time[0]);
  if (run.completeness === "one answer") {
    return `There is just one answer, for ${first}${zone}. It says nothing of other times.`;
  }
  const last = when(run, run.moments.time.at(-1));
  const extent = `${count(run.records)} answers from ${first} to ${last}${zone}, with ${count(run.seedsEver)} different seeds.`;
  if (!run.peak) return `${extent} What happened between them is not known.`;
  const highest = `${count(run.peak.spread)}, ${atTime(run, run.peak.time)}`;
  if (run.completeness === "no gaps") return `${extent} The highest spread among them is ${highest}.`;
  return `${extent} The spread peaked at ${highest}.`;
}

function limits(run) {
  const advice = {
    "one answer": "For answers along the way, run again with --every or --report.",
    "no gaps": "If this file was written with --changes-only, the run may have gone on after them.",
    gaps: "This file may have been written with --changes-only. For the whole story, run again with --report.",
  };
  const sentences = run.completeness in advice ? [advice[run.completeness]] : [];
  if (run.table.length && !run.timeline.reach) {
    sentences.push("These records do not say what each seed reaches. To rank seeds by that, run again with --per-seed or --report.");
  }
  if (!run.hasEveryChange) {
    sentences.push("The seeds changed too often to keep every change, so some nodes that were seeds only briefly are missing.");
  }
  return sentences.join(" ");
}

function timelineNote(run) {
  const shown = run.timeline.labels.length;
  const shades = run.timeline.reach
    ? "A row is filled while its node is a seed, and is darker the more that node reaches by itself."
    : "A row is darker the more of the time its node was a seed.";
  if (shown === run.seedsEver) return shades;
  return `The timeline shows ${shown} of the ${count(run.seedsEver)} nodes that were ever seeds. ${shades}`;
}

function rankingNote(run) {
  const order = run.timeline.reach
    ? "They are ranked by their own reach, as an average over these answers. It counts as 0 while a node is no seed."
    : "They are ranked by how long they were seeds. Ties go by how much the seeds then reached.";
  if (run.completeness !== "gaps") return order;
  return `${order} This takes each answer to hold until the next, which it may not have done.`;
}
