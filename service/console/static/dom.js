// Describes elements and updates the page in place, so that focus, scrolling and selected text survive.
// Strings only ever become text nodes or attribute values: nothing is parsed as markup.

const SVG = "http://www.w3.org/2000/svg";

export function h(tag, attributes, ...children) {
  return { tag, attributes: attributes ?? {}, children: flatten(children) };
}

function flatten(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}

export function render(parent, ...children) {
  const wanted = flatten(children);
  const keys = new Set(wanted.map((child) => child.attributes?.key));
  const keyed = new Map();
  for (const node of [...parent.childNodes]) {
    if (node.key === undefined) continue;
    if (keys.has(node.key)) keyed.set(node.key, node);
    else node.remove();
  }
  wanted.forEach((child, index) => {
    const here = parent.childNodes[index] ?? null;
    const key = child.attributes?.key;
    let node = key === undefined ? (here?.key === undefined ? here : null) : keyed.get(key);
    if (!node || node.localName !== child.tag) node = create(parent, child);
    if (node !== here) parent.insertBefore(node, here);
    update(node, child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function create(parent, child) {
  if (!child.tag) return document.createTextNode("");
  const drawn = child.tag === "svg" || parent.namespaceURI === SVG;
  return drawn ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
}

function update(node, child) {
  if (!child.tag) {
    if (node.data !== String(child)) node.data = child;
    return;
  }
  const before = node.described ?? {};
  for (const name of Object.keys({ ...before, ...child.attributes })) {
    const value = child.attributes[name];
    if (value === before[name]) continue;
    if (name === "key" || name.startsWith("on")) node[name] = value ?? null;
    else if (value === false || value === null || value === undefined) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.described = child.attributes;
  render(node, child.children);
}

export function classes(flags) {
  return Object.keys(flags).filter((name) => flags[name]).join(" ");
}

export const byId = (id) => document.getElementById(id);
