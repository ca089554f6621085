"use strict";

const whole = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#1f5fa8";

// A figure keeps four digits or its whole part. Give "ceil" for an upper bound.
function count(number, rounding) {
  const digits = Math.abs(number) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 };
  return number.toLocaleString("en-US", { ...digits, roundingMode: rounding === "ceil" ? "ceil" : "halfExpand" });
}

const shortened = (label, length) => (label.length > length ? `${label.slice(0, length - 1)}\u2026` : label);

function fill(id, text) {
  document.getElementById(id).textContent = text;
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function addRow(id, cells) {
  const row = document.getElementById(id).insertRow();
  row.append(...cells.map((cell) => element("td", cell)));
  return row;
}

function shape(tag, attributes, title) {
  const create = (name) => document.createElementNS("http://www.w3.org/2000/svg", name);
  const made = create(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (title) made.append(Object.assign(create("title"), { textContent: title }));
  return made;
}
