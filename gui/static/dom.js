// Building and updating elements. Strings only ever become text nodes or attribute values.

const SVG = "http://www.w3.org/2000/svg";

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(element, properties, children) {
  element.given = properties;
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) element[name] = value;
    else if (!["key", "value", "checked"].includes(name) && value !== false && value != null) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...present(children));
  if ("value" in properties) element.value = properties.value;
  if ("checked" in properties) element.checked = properties.checked;
  return element;
}

export const h = (tag, properties = {}, ...children) => fill(document.createElement(tag), properties, children);
export const s = (tag, properties = {}, ...children) =>
  fill(document.createElementNS(SVG, tag), properties, children);

/** Give an element new children. Those of the same tag and key stay, so focus and typing survive. */
export function patch(parent, ...children) {
  const kind = (node) => `${node.nodeName} ${node.given?.key ?? ""}`;
  const old = Map.groupBy([...parent.childNodes], kind);
  const next = present(children).map((child) => {
    const fresh = child instanceof Node ? child : document.createTextNode(child);
    const kept = old.get(kind(fresh))?.shift();
    return kept ? update(kept, fresh) : fresh;
  });
  for (const unused of old.values()) unused.forEach((node) => node.remove());
  let cursor = parent.firstChild;
  for (const node of next) {
    if (node === cursor) cursor = cursor.nextSibling;
    else parent.insertBefore(node, cursor);
  }
}

function update(kept, fresh) {
  if (kept.nodeType === Node.TEXT_NODE) {
    if (kept.data !== fresh.data) kept.data = fresh.data;
    return kept;
  }
  const [before, now] = [kept.given ?? {}, fresh.given];
  for (const name of kept.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) kept.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
  }
  for (const name of Object.keys({ ...before, ...now })) if (name.startsWith("on")) kept[name] = now[name] ?? null;
  patch(kept, [...fresh.childNodes]);
  const typing = kept === document.activeElement && kept.tagName !== "SELECT";
  if ("value" in now && !(typing && (before.value === now.value || kept.value !== String(before.value)))) {
    kept.value = now.value;
  }
  if ("checked" in now) kept.checked = now.checked;
  kept.given = now;
  return kept;
}

/** A labelled text field. `commit` may return why the text is refused, which is then shown beneath it. */
export function field(label, value, commit, extra = {}) {
  return h("label", { class: "field", key: label }, h("span", {}, label), entry(value, commit, extra));
}

export function entry(value, commit, extra = {}) {
  const onchange = async ({ target }) => {
    const refusal = (await commit(target.value.trim())) || "";
    target.parentNode?.querySelector(".refusal")?.remove();
    target.setAttribute("aria-invalid", Boolean(refusal));
    if (refusal) target.after(h("small", { class: "refusal", role: "alert" }, refusal));
  };
  return h("input", { type: "text", spellcheck: "false", autocomplete: "off", value, onchange, ...extra });
}

export function toggle(label, checked, commit, extra = {}) {
  const box = h("input", { type: "checkbox", checked, onchange: (e) => commit(e.target.checked), ...extra });
  return h("label", { class: "toggle", key: label }, box, label);
}

export function choice(label, value, options, commit) {
  const items = options.map(([key, text]) => h("option", { value: key, key }, text));
  const select = h("select", { value, "aria-label": label, onchange: (e) => commit(e.target.value) }, items);
  return h("label", { class: "field", key: label }, h("span", {}, label), select);
}

export const button = (label, onclick, extra = {}) =>
  h("button", { type: "button", key: label, onclick, ...extra }, label);

export function toast(message, kind = "note") {
  const close = button("×", () => note.remove(), { class: "quiet", "aria-label": "Dismiss" });
  const note = h("div", { class: `toast ${kind}` }, h("span", {}, message), close);
  $("toasts").replaceChildren(...[...$("toasts").children].slice(-2), note);
  setTimeout(() => note.remove(), kind === "error" ? 20000 : 7000);
}

export function download(name, content, type = "application/octet-stream") {
  const href = URL.createObjectURL(new Blob([content], { type }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export function figure(value, digits = 5) {
  if (value == null) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}
