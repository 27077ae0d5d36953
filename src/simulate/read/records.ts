import type { Line } from './table.js';

const MOST_LINES = 200;
const LONGEST_LINE = 65_536;

/** Whether the text ends inside a quoted cell, or undefined if a cell goes on after its closing quote. */
function endsInCell(text: string, beginsInCell: boolean): boolean | undefined {
  let isInCell = beginsInCell;
  for (let at = text.indexOf('"'); at >= 0; at = text.indexOf('"', at + 1)) {
    if (!isInCell) isInCell = at === 0 || /[,;\t] ?$/.test(text.slice(Math.max(0, at - 2), at));
    else if (text[at + 1] === '"') at++;
    else if (/^ ?([,;\t]|$)/.test(text.slice(at + 1, at + 3))) isInCell = false;
    else return undefined;
  }
  return isInCell;
}

/** Joins the lines of a table's row in which a quoted cell has line breaks. After a quote that never closes, they stay apart. */
export class Records {
  private open: Line[] = [];

  constructor(private readonly onRecord: (record: Line) => void) {}

  get isOpen(): boolean {
    return this.open.length > 0;
  }

  take(line: Line): void {
    const { text } = line;
    const isOpen =
      text.length <= LONGEST_LINE && !(text[0] === '#' && !this.isOpen) ? endsInCell(text, this.isOpen) : undefined;
    const [first = line] = this.open;
    if (isOpen) {
      if (this.open.push(line) > MOST_LINES) this.flush();
    } else if (first === line) this.onRecord(line);
    else if (isOpen === false)
      this.onRecord({ ...first, text: [...this.open.splice(0), line].map((one) => one.text).join(' ') });
    else {
      this.flush();
      this.take(line);
    }
  }

  flush(): void {
    for (const line of this.open.splice(0)) this.onRecord(line);
  }
}
