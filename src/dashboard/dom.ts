// Text only ever enters the page as text, so markup in a name or an error stays harmless.

const shown = new WeakMap<HTMLElement, string>();

export function byId<T extends HTMLElement>(id: string, kind: new () => T): T {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no ${id}`);
  return element;
}

export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = '',
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** Leaves text alone that has not changed, which keeps a selection and spares a screen reader. */
export function setText(element: Element | undefined, text: string): void {
  if (element && element.textContent !== text) element.textContent = text;
}

/** Rebuilds a part of the page only when its data has changed. */
export function showIfChanged<T>(element: HTMLElement, data: T, build: (data: T) => (Node | string)[]): void {
  const json = JSON.stringify(data);
  if (shown.get(element) === json) return;
  shown.set(element, json);
  element.replaceChildren(...build(data));
}
