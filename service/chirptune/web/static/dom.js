// Building and updating the page. Strings only ever become text, never markup.

const SVG = "http://www.w3.org/2000/svg";
const EVENTS = ["onclick", "oninput", "onchange", "onsubmit"];

/** `h("p.note", {title: "…"}, "text", child)`. The attributes may be left out. */
export function h(selector, ...rest) {
  return build((tag) => document.createElement(tag), selector, rest);
}

export function svg(selector, ...rest) {
  return build((tag) => document.createElementNS(SVG, tag), selector, rest);
}

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (EVENTS.includes(name)) element[name] = value;
    else if (!isNothing(value)) setAttribute(element, name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  // What is absent keeps its place, so that `update` does not shift its siblings.
  for (const child of rest.flat(Infinity)) element.append(isNothing(child) ? "" : child);
  return element;
}

/** Give `old` the children of `fresh`, in place: focus, scrolling and typed text survive. */
export function update(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((child, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(child);
    else if (present.nodeName !== child.nodeName) present.replaceWith(child);
    else if (child.nodeType === Node.ELEMENT_NODE) updateElement(present, child);
    else if (present.data !== child.data) present.data = child.data;
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

function updateElement(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  for (const name of EVENTS) old[name] = fresh[name];
  const wantedValue = fresh.value;
  update(old, fresh);
  if (old.matches("input, select") && old !== document.activeElement) old.value = wantedValue;
}

function setAttribute(element, name, value) {
  // The content security policy forbids the attribute, and allows the property.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

function isNothing(value) {
  return value === null || value === undefined || value === false;
}
