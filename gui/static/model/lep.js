// Model text as lines of words: enough to colour it and to edit one line. The server does the parsing.

export const NAME = String.raw`[\p{L}_][\p{L}\p{Nd}\p{Mn}_]*`;
const NUMBER = String.raw`(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?`;
const LABEL = String.raw`(?<=[\p{L}\p{Nd}_)\x60])\[[^\[\]]*\]`; // of an experiment, as in A(0)[run #1]
const WORD = new RegExp(`(#.*)|(${NUMBER})|(${NAME}|\`[^\`#]*\`)|(\\s+)|${LABEL}|->|[^]`, "gu");
const CODE = new RegExp(`^(?:${LABEL}|[^#])*`, "u");
const RESERVED = new Set(["t", "pi", "and", "or", "not"]);
const OPENERS = new Set(
  `compartment reservoir delay split observe input noise prior random at every when solve species size parameter formula
  variables unknown bounds per steady history dosing`.split(/\s+/),
);
const INFIX = new Set(["from", "to", "every", "count", "and", "or"]);
const PREFIX = new Set(["lag", "share", "start", "after", "priority", "not"]);
const LISTS = new Set(["compartment", "reservoir", "observe", "species", "variables", "parameter", "size", "formula"]);
const ROLES = new Set(["unknown", "bounds", "steady", "per experiment"]); // lists too
const LAYOUT = /^# layout( \S+ -?\d+ -?\d+,?)+\s*$/;

export const spelt = (name) => (RESERVED.has(name.replace(/\(0\)$/, "")) ? `\`${name}\`` : name);
/** What the formulas call a constant: A(0) for A(0)[low]. */
export const shared = (name) => name.split("[", 1)[0];
export const isNumber = (text) => new RegExp(`^-?${NUMBER}$`).test(text) && Number.isFinite(Number(text));
export const codeOf = (line) => line.match(CODE)[0].trim();
/** What the text says, less its comments. */
export const meaning = (text) => text.split("\n").map(codeOf).filter(Boolean).join("\n");

/** Why a name cannot be used, if it cannot. */
export function nameRefusal(name, text) {
  if (!new RegExp(`^${NAME}$`, "u").test(name)) return "A name has only letters, digits and _, and starts with no digit.";
  if (RESERVED.has(name)) return `"${name}" has its own meaning in formulas.`;
  return namesIn(text).has(name) ? `The model already has "${name}".` : null;
}

/** The words of a line, each {text, kind}: comment, number, name, keyword, function, space or sign. */
export function words(line) {
  const kinds = ["comment", "number", "name", "space"];
  const all = [...line.matchAll(WORD)].map((m) => ({ text: m[0], kind: kinds.find((_, i) => m[i + 1]) ?? "sign" }));
  const code = all.filter(({ kind }) => kind !== "space" && kind !== "comment");
  code.forEach((word, index) => {
    if (word.kind !== "name") return;
    const [before, after] = [code[index - 1], code[index + 1]];
    const follows = before && (["name", "number"].includes(before.kind) || before.text === ")");
    const leads = after && (after.kind === "number" || (after.kind === "name" && !INFIX.has(after.text)));
    const initial = after?.text === "(" && code[index + 2]?.text === "0" && code[index + 3]?.text === ")";
    const opens = !before && OPENERS.has(word.text) && (leads || after?.kind === "name" || code[2]?.text === "=" && after.text === "*");
    const second = index === 1 && before.kind === "keyword" && `${before.text} ${word.text}` === "per experiment";
    if (opens || second || (follows && INFIX.has(word.text)) || (leads && PREFIX.has(word.text))) word.kind = "keyword";
    else if (after?.text === "(" && !initial) word.kind = "function";
  });
  return all;
}

const bare = (text) => text.replace(/^`|(\(0\))?`$/g, "");
export const namesIn = (text) =>
  new Set(text.split("\n").flatMap((line) => words(line).filter((w) => w.kind === "name").map((w) => bare(w.text))));

export function renamed(text, from, to) {
  const swap = ({ text, kind }) => {
    if (kind !== "name") return text;
    if (bare(text) === from) return text.endsWith("(0)`") ? `\`${to}(0)\`` : to;
    return text.startsWith("`") ? text.replace(`(${from})`, () => `(${to})`) : text;
  };
  return text.split("\n").map((line) => words(line).map(swap).join("")).join("\n");
}

/** The positions in comments such as `# layout x1 0 0, x2 180 0`. */
export function positionsIn(text) {
  const entries = text.split("\n").filter((line) => LAYOUT.test(line)).flatMap((line) => line.slice(9).split(","));
  const places = entries.map((entry) => entry.trim().split(" ")).filter((parts) => parts.length === 3);
  return new Map(places.map(([name, x, y]) => [name, { x: Number(x), y: Number(y) }]));
}

export function withPositions(text, positions) {
  const rows = [];
  for (const [name, { x, y }] of positions) {
    const entry = `${name} ${Math.round(x)} ${Math.round(y)}`;
    if (rows.length && rows.at(-1).length + entry.length < 78) rows[rows.length - 1] += `, ${entry}`;
    else rows.push(`# layout ${entry}`);
  }
  const rest = text.split("\n").filter((line) => !LAYOUT.test(line)).join("\n").trimEnd();
  return [rest, rows.join("\n")].filter(Boolean).map((part) => `${part}\n`).join("\n");
}

/** Where a statement belongs among the others: declarations, flows, events, values, observables. */
function rank(code) {
  const [first] = words(code);
  if (code.includes("->") || /^\S+?\s*['′’]\s*=/.test(code)) return 1;
  if (first.kind !== "keyword") return 3;
  return { compartment: 0, reservoir: 0, at: 2, every: 2, when: 2, observe: 4 }[first.text] ?? 5;
}

/** Text being edited. Lines keep the numbers that they had at first, and comments are never removed. */
export class Script {
  constructor(text) {
    this.lines = text.split("\n");
    this.added = [];
  }

  code(number) {
    return codeOf(this.lines[number - 1] ?? "");
  }

  /** Replace a line's statement; with nothing, remove it. */
  set(number, code) {
    const line = this.lines[number - 1] ?? "";
    const [, indent, old] = line.match(CODE)[0].match(/^(\s*)([^]*)$/);
    const comment = line.slice(indent.length + old.length);
    if (!code) this.lines[number - 1] = comment || null;
    else this.lines[number - 1] = indent + (comment ? `${code} `.padEnd(old.length) + comment : code);
  }

  add(code) {
    this.added.push(code);
  }

  /** Take a name out of the statements that list names, or out of those that open with one word. */
  unlist(name, only = null) {
    this.lines.forEach((_, index) => {
      const [, word, rest] = this.code(index + 1).match(/^(per experiment|\w+)\s+([^]*)$/) ?? [];
      if (!(LISTS.has(word) || ROLES.has(word)) || (only && word !== only) || !/^([\p{L}_`]|\*\s*=)/u.test(rest)) return;
      const items = rest.split(/,(?![^(]*\))/).map((item) => item.trim());
      const left = items.filter((item) => ![name, `${name}(0)`].includes(item.split("=")[0].trim().replaceAll("`", "")));
      if (left.length < items.length) this.set(index + 1, left.length ? `${word} ${left.join(", ")}` : "");
    });
  }

  toString() {
    const lines = this.lines.filter((line) => line !== null);
    for (const code of this.added) {
      const ranks = lines.map((line) => (codeOf(line) ? rank(codeOf(line)) : NaN));
      const same = ranks.lastIndexOf(rank(code));
      const earlier = ranks.findLastIndex((other) => other < rank(code));
      const first = ranks.findIndex((other) => other >= 0);
      if (same >= 0) lines.splice(same + 1, 0, code);
      else if (earlier >= 0) lines.splice(earlier + 1, 0, "", code);
      else if (first >= 0) lines.splice(first, 0, code, "");
      else lines.splice(lines.findLastIndex((line) => line.trim() && !LAYOUT.test(line)) + 1, 0, code);
    }
    return lines.join("\n");
  }
}
