import { expect } from "chai";
import ts from "typescript";
import { toCommonJs } from "../../../share/build/commonJs";
import { ableToCopyImports } from "../../../share/build/cycles";

const parse = (name, text) => ts.createSourceFile(`/${name}.js`, text, ts.ScriptTarget.Latest, true);

/** Rewrites these modules and runs the first, as Node would. */
function load(sources) {
  const loaded = {};
  const require = (path) => {
    const name = path.slice("./".length);
    if (!(name in loaded)) {
      new Function("exports", "require", toCommonJs(parse(name, sources[name])))((loaded[name] = {}), require);
    }
    return loaded[name];
  };
  return require(`./${Object.keys(sources)[0]}`);
}

describe("the build's modules", () => {
  it("export and import every kind of declaration", () => {
    const main = load({
      main: `import { A as one, C, f } from "./lib"; import * as lib from "./lib"; export { B as two } from "./lib";
        const all = [one, lib.B, new C().c, f.name]; export { all };`,
      lib: "export const [A, { B }] = [1, { B: 2 }];\nexport class C { c = 3; }\nexport async function f() {}",
    });
    expect(main).to.deep.equal({ two: 2, all: [1, 2, 3, "f"] });
  });

  it("may import functions round a cycle", () => {
    const main = load({
      a: 'import { odd } from "./b"; export function even(n) { return n === 0 || odd(n - 1); }',
      b: 'import { even } from "./a"; export function odd(n) { return n !== 0 && even(n - 1); }',
    });
    expect([main.even(4), main.even(5)]).to.deep.equal([true, false]);
  });

  it("are left to the compiler if they import anything else round a cycle", () => {
    const files = [
      parse("a", 'import { f } from "./b"; export const A = 1;'),
      parse("b", 'import { g } from "./c"; export function f() {}'),
      parse("c", 'import { A } from "./a"; export function g() {}'),
      parse("d", 'import { A } from "./a";'),
    ];
    expect(ableToCopyImports(files).map(({ fileName }) => fileName)).to.deep.equal(["/a.js", "/b.js", "/d.js"]);
  });

  for (const text of ["export let a = 1;", "export default 1;", 'export * from "./b";', 'import b from "./b";']) {
    it(`refuse ${text} and name the file`, () => {
      expect(() => toCommonJs(parse("a", text))).to.throw(/^\/a\.js: the build does not support/);
    });
  }
});
