// What both pages need: their data, figures in words, and making elements.
"use strict";

const whole = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#1f5fa8";

const byId = (id) => document.getElementById(id);

// A figure keeps four digits or its whole part. Give "ceil" for an upper bound.
function count(number, rounding) {
  const digits = Math.abs(number) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 };
  const roundingMode = rounding === "ceil" ? "ceil" : "halfExpand";
  return number.toLocaleString("en-US", { ...digits, roundingMode });
}

const inUtc = (date) => new Date(date).toISOString().slice(0, 19).replace("T", " ");

// Text that has not changed is left alone, so that it stays selected and is not read out again.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const fill = (id, text) => setText(byId(id), text);

// Its contents are texts and other elements.
function element(tag, contents = [], properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[contents].flat());
  return made;
}

const tableRow = (cells) => element("tr", cells.map((cell) => element("td", cell)));

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(text);
  return made;
}

// Gives `parent` a child for each item, and keeps those that it has. `update` may change any of them.
function keepChildren(parent, items, { keyOf, make, update }) {
  const keys = new Set(items.map(keyOf));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (keys.has(child.itemKey)) kept.set(child.itemKey, child);
    else child.remove();
  }
  items.forEach((item, place) => {
    const child = kept.get(keyOf(item)) ?? Object.assign(make(item), { itemKey: keyOf(item) });
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
    update?.(child, item);
  });
}

// The part of the page's address after "#" holds the reader's choices, such as the group.
const choiceInAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

// Back undoes a choice that `isNewPage`. A choice of null is left out.
function keepInAddress(choices, isNewPage) {
  const made = Object.entries(choices).filter(([, value]) => value !== null);
  const address = new URL(location.href);
  address.hash = new URLSearchParams(made);
  try {
    if (isNewPage) history.pushState(null, "", address);
    else history.replaceState(null, "", address);
  } catch {
    // A page in a notebook's frame has no address of its own.
  }
}
