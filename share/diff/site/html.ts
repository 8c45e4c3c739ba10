/** A template tag that escapes whatever is not markup already. */

export class Markup {
  constructor(readonly text: string) {}
}

type Content = Markup | string | number | false | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === "object") return content.map(render).join("");
  if (content === false || content === undefined) return "";
  return String(content).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function markup(template: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(template.reduce((text, piece, i) => text + render(contents[i - 1]) + piece));
}

/** Text in which `backticks` mark code, as in the docs and in comments. */
export function prose(text: string): Markup {
  return markup`${text.split("`").map((piece, i) => (i % 2 === 0 ? piece : markup`<code>${piece}</code>`))}`;
}
