/** Builds elements. A string child is always text, never markup. */

export type Child = Node | string | false;
type Attributes = Readonly<Record<string, string | number>>;

export function setAttributes(element: Element, attributes: Attributes): void {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
}

export function fill(element: Element, ...children: Child[]): void {
  element.replaceChildren(...children.filter((child) => child !== false));
}

/** A string in place of the attributes is the class. */
export function h<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  attributes: Attributes | string = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const element = document.createElement(tag);
  setAttributes(element, typeof attributes === "string" ? { class: attributes } : attributes);
  fill(element, ...children);
  return element;
}

export function button(attributes: Attributes, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  const element = h("button", { type: "button", ...attributes }, ...children);
  element.addEventListener("click", onClick);
  return element;
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Element[]): SVGElement {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  setAttributes(element, attributes);
  element.append(...children);
  return element;
}

/** Handles plain key presses by name. One that is handled does nothing else, unless its handler returns false. */
export function onKeys(
  element: HTMLElement,
  handlers: Readonly<Partial<Record<string, (event: KeyboardEvent) => unknown>>>,
): void {
  element.addEventListener("keydown", (event) => {
    const handler = handlers[event.key];
    if (handler === undefined || event.defaultPrevented) return;
    if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    if (handler(event) !== false) event.preventDefault();
  });
}
