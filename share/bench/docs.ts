/** Puts a run's figures into the docs. */

const BEGIN = "<!-- Written by `make bench DOCS=1`, down to the next comment. -->";
const END = "<!-- End of the written part. -->";

/** Replaces the part of a page that the benchmark writes. */
export function withFigures(page: string, figures: string): string {
  const [begin, end] = [page.indexOf(BEGIN), page.indexOf(END)];
  if (begin < 0 || end < begin) throw new Error(`the page lacks the line ${BEGIN} or the line ${END}`);
  return `${page.slice(0, begin)}${BEGIN}\n\n${figures}\n\n${page.slice(end)}`;
}
