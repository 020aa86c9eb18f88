/** Builds and updates elements. A string only ever becomes a text node, so nothing stored can become markup. */

export type Child = Node | string | number | false | null | undefined | Child[];

interface Attributes {
  onclick?: () => unknown;
  /** Names an item of a list, so that `render` keeps its element, and the focus in it, when the list shifts. */
  "data-key"?: string;
  [name: string]: string | number | boolean | undefined | (() => unknown);
}

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  fill(element, attributes, children);
  return element;
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): SVGElement {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  fill(element, attributes, children);
  return element;
}

/**
 * Makes `parent` show `children`. Elements that are already there are updated in place, so that a refresh does not take
 * away the focus or swallow a click.
 */
export function render(parent: Element, ...children: Child[]): void {
  const shown = [...parent.childNodes];
  const keyed = new Map(shown.map((node) => [keyOf(node), node]));
  const nodes = toNodes(children).map((node, position) => {
    const key = keyOf(node);
    const old = key === null ? shown[position] : keyed.get(key);
    return old?.nodeName === node.nodeName && keyOf(old) === key ? update(old, node) : node;
  });
  const kept = new Set(nodes);
  for (const node of shown) if (!kept.has(node)) node.remove();
  for (const [position, node] of nodes.entries()) {
    const occupant = parent.childNodes[position] ?? null;
    if (occupant !== node) parent.insertBefore(node, occupant);
  }
}

function update(old: Node, fresh: Node): Node {
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old instanceof HTMLElement && fresh instanceof HTMLElement) old.onclick = fresh.onclick;
  render(old, [...fresh.childNodes]);
  return old;
}

function fill(element: HTMLElement | SVGElement, { onclick, ...attributes }: Attributes, children: Child[]): void {
  if (onclick) element.onclick = () => void onclick();
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...toNodes(children));
}

function keyOf(node: Node): string | null {
  return node instanceof Element ? node.getAttribute("data-key") : null;
}

function toNodes(children: Child[]): Node[] {
  return children.flatMap((child) => {
    if (Array.isArray(child)) return toNodes(child);
    if (child === false || child === null || child === undefined) return [];
    return child instanceof Node ? child : document.createTextNode(String(child));
  });
}
