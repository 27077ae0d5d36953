// Text only ever enters the page as text, so markup in a name or an error stays harmless.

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

export function formatNumber(value: number): string {
  return value.toLocaleString(undefined, value < 10 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });
}

export function formatTime(time: string | number): string {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday
    ? date.toLocaleTimeString()
    : date.toLocaleString(undefined, { dateStyle: 'short', timeStyle: 'short' });
}

export function formatSavings(hours: number, money: number | undefined): string {
  const time = hours < 1 ? `${formatNumber(hours * 60)} min` : `${formatNumber(hours)} h`;
  return money === undefined
    ? time
    : `${time}, worth ${money.toLocaleString(undefined, { minimumFractionDigits: 2, maximumFractionDigits: 2 })}`;
}
