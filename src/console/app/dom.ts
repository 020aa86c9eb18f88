/** Builds and updates elements. A string only ever becomes a text node, so nothing stored can become markup. */

export type Child = Node | string | number | false | null | undefined | Child[];

/** These take no room or reverse what follows, so that one name could pass for another. */
const MISLEADING = /[\u200b\u202a-\u202e\u2060\u2066-\u2069\ufeff]/g;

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
export function render(parent: HTMLElement, ...children: Child[]): void {
  const focused = document.activeElement;
  const hadFocus = parent.contains(focused);
  patch(parent, children);
  if (hadFocus && (!focused?.isConnected || focused.matches(":disabled"))) focusNear(parent);
}

/** For when the focused control has gone or is disabled: the next Tab goes on from here, and not from the top of the page. */
export function focusNear(place: HTMLElement): void {
  for (let near: HTMLElement | null = place; near && near !== document.body; near = near.parentElement) {
    if (!near.hasAttribute("tabindex")) near.tabIndex = -1;
    near.focus({ preventScroll: true });
    if (document.activeElement === near) return;
  }
}

/** Writes these characters as JSON would, so that they show. */
export function escaped(text: string, characters: RegExp): string {
  const spell = (unit: string): string =>
    unit === "\r" ? "\\r" : `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(characters, (found) => found.split("").map(spell).join(""));
}

function patch(parent: Element, children: Child[]): void {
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
  patch(old, [...fresh.childNodes]);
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
    return child instanceof Node ? child : document.createTextNode(escaped(String(child), MISLEADING));
  });
}
