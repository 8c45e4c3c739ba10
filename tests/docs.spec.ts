import { expect } from "chai";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";

const ROOT = path.resolve(__dirname, "..");
const pages = readdirSync(path.join(ROOT, "share/doc"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `share/doc/${name}`);
const read = (file: string) => readFileSync(path.join(ROOT, file), "utf8");

describe("the manual", () => {
  it("lists every page in the README", () => {
    expect(pages.filter((page) => !read("README.md").includes(`](${page}) |`))).to.deep.equal([]);
  });

  for (const page of ["README.md", ...pages]) {
    it(`names only files and make targets that exist, in ${page}`, () => {
      const text = read(page);
      const links = [...text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, link]) =>
        path.join(path.dirname(page), link),
      );
      const paths = [...text.matchAll(/`((?:sys|dev|share|tests)\/[\w/.-]+\.(?:ts|json|md))`/g)].map(
        ([, file]) => file,
      );
      const targets = [...text.matchAll(/(?:`|^)make ([a-z][a-z-]*)/gm)].map(([, target]) => target);

      expect([...links, ...paths].filter((file) => !existsSync(path.join(ROOT, file)))).to.deep.equal([]);
      expect(targets.filter((target) => !read("Makefile").includes(`\n${target}:`))).to.deep.equal([]);
    });
  }
});
