// The one way to show a name from the user's data. It is shown as written, and like no other beside it.
//
// To "spell out" a character is to show its code in its place. A "sign" is what a reader takes for one
// character, such as a letter with its accents, a joined emoji or a code.

const CONTROLS = /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/gu;
// These have their uses, such as Persian's U+200C. They are spelled out only to tell two names apart.
const INVISIBLES = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;
const RIGHT_TO_LEFT = /[\u0590-\u08ff\u200f\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;
const CODE = /(\\(?:x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8}))/;
const WIDE = /[\p{Extended_Pictographic}\p{Regional_Indicator}\u1100-\u115f\u2e80-\ud7a3\uff00-\uff60]/u;
const CUT = "\u2026";
const LEAST_ROOM = 6; // signs
const SIGNS_BEFORE_A_DIFFERENCE = 2;

const graphemes = new Intl.Segmenter();

function codeOf(character) {
  const digits = character.codePointAt(0).toString(16);
  if (digits.length <= 2) return `\\x${digits.padStart(2, "0")}`;
  if (digits.length <= 4) return `\\u${digits.padStart(4, "0")}`;
  return `\\U${digits.padStart(8, "0")}`;
}

const withoutControls = (text) => text.replace(CONTROLS, codeOf);

// Returns the same text for any two that a reader could not tell apart.
const lookOf = (text) => text.replace(/\p{Z}/gu, " ").replace(INVISIBLES, "").normalize().trim();

// For where there can be no <bdi>: it keeps right-to-left text from reordering what is round it.
const isolated = (text) => (RIGHT_TO_LEFT.test(text) ? `\u2068${text}\u2069` : text);

// For a title or a sentence that has some of the user's text.
const asWritten = (text) => isolated(withoutControls(text));

function signsOf(text) {
  const split = (part) => Array.from(graphemes.segment(part), ({ segment }) => segment);
  return text.split(CODE).flatMap((part, place) => (place % 2 ? [part] : split(part)));
}

// Returns how many signs like these fit where `most` Latin letters would.
function roomFor(signs, most) {
  const widthOf = (sign) => (CODE.test(sign) ? sign.length : 1 + WIDE.test(sign));
  const width = signs.reduce((sum, sign) => sum + widthOf(sign), 0);
  return Math.max(LEAST_ROOM, Math.floor((most * signs.length) / width));
}

// Returns the keys of `texts` whose texts look alike, as a list for each look.
function lookAlikes(texts) {
  const byLook = new Map();
  for (const [label, text] of texts) {
    const look = lookOf(text);
    if (!byLook.has(look)) byLook.set(look, []);
    byLook.get(look).push(label);
  }
  return [...byLook.values()].filter((labels) => labels.length > 1);
}

// The last resort: numbers all but the first of any texts that look alike.
function numberLookAlikes(texts) {
  const looks = new Set([...texts.values()].map(lookOf));
  for (const labels of lookAlikes(texts)) {
    let number = 2;
    for (const label of labels.slice(1)) {
      const numbered = () => `${texts.get(label)} (${number})`;
      while (looks.has(lookOf(numbered()))) number += 1;
      looks.add(lookOf(numbered()));
      texts.set(label, numbered());
    }
  }
}

function cutInTheMiddle(signs, most) {
  const room = roomFor(signs, most);
  if (signs.length <= room) return signs.join("");
  const kept = room - 1;
  const head = Math.floor(kept / 2);
  return [...signs.slice(0, head), CUT, ...signs.slice(head - kept)].join("");
}

// Keeps the first signs, and those round the place where this name differs from others.
function cutRound(signs, difference, most) {
  const room = roomFor(signs, most);
  if (signs.length <= room) return signs.join("");
  const head = Math.floor(room / 4);
  const start = Math.max(head, difference - SIGNS_BEFORE_A_DIFFERENCE);
  const end = start + room - head - 2;
  const before = start > head ? CUT : "";
  const after = end < signs.length ? CUT : "";
  return [...signs.slice(0, head), before, ...signs.slice(start, end), after].join("");
}

function sharedStart(one, other) {
  let length = 0;
  while (length < one.length && one[length] === other?.[length]) length += 1;
  return length;
}

// Shows some labels that may be seen together.
class Names {
  #whole = new Map();
  #shortByMost = new Map();

  constructor(labels) {
    const sorted = [...new Set(labels)].sort();
    const spellOutAll = (label) => this.#whole.set(label, label.replace(INVISIBLES, codeOf).replace(/^ | $/g, codeOf));
    for (const label of sorted) {
      this.#whole.set(label, withoutControls(label));
      if (!lookOf(label)) spellOutAll(label);
    }
    lookAlikes(this.#whole).flat().forEach(spellOutAll);
    numberLookAlikes(this.#whole);
  }

  // Returns a name as plain text, cut to the width of about `most` Latin letters.
  text(label, most) {
    return isolated(this.#short(most).get(label));
  }

  // Returns a name as an element. If it had to be cut, a tap or a key shows all of it.
  element(label, most) {
    const name = element("bdi", [], { className: "name" });
    this.update(name, label, most);
    return name;
  }

  // Brings such an element up to date, since how a name is shown depends on the others.
  update(name, label, most) {
    const short = this.#short(most).get(label);
    const full = this.#whole.get(label);
    const show = () => setText(name, name.ariaExpanded === "true" ? full : short);
    show();
    if (short === full) return;
    const toggle = () => {
      name.ariaExpanded = name.ariaExpanded !== "true";
      show();
    };
    name.role = "button";
    name.tabIndex = 0;
    name.ariaExpanded ??= false;
    name.onclick = () => {
      const isBeingSelected = !getSelection().isCollapsed && name.contains(getSelection().anchorNode);
      if (!isBeingSelected) toggle();
    };
    name.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      toggle();
    };
  }

  #short(most) {
    if (!this.#shortByMost.has(most)) this.#shortByMost.set(most, this.#cutAll(most));
    return this.#shortByMost.get(most);
  }

  #cutAll(most) {
    const signs = new Map(); // of the names that may be too long
    const short = new Map(this.#whole);
    for (const [label, text] of this.#whole) {
      if (2 * text.length <= most) continue;
      signs.set(label, signsOf(text));
      short.set(label, cutInTheMiddle(signs.get(label), most));
    }
    for (const labels of lookAlikes(short)) {
      labels.forEach((label, place) => {
        if (!signs.has(label)) return;
        // The labels are sorted, so those most like this one are beside it.
        const neighbours = [labels[place - 1], labels[place + 1]].map((each) => signs.get(each));
        const difference = Math.max(...neighbours.map((each) => sharedStart(signs.get(label), each)));
        short.set(label, cutRound(signs.get(label), difference, most));
      });
    }
    numberLookAlikes(short);
    return short;
  }
}
