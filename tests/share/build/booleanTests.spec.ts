import { expect } from "chai";
import ts from "typescript";
import { withExactBooleanTests } from "../../../share/build/booleanTests";

const DECLARATIONS = "declare let b: boolean, n: number, maybe: boolean | null, o: { b: boolean } | null;\n";

function rewrite(text) {
  const source = ts.createSourceFile("/a.ts", DECLARATIONS + text, ts.ScriptTarget.Latest, true);
  const options = { strict: true, noLib: true, types: [] };
  const host = { ...ts.createCompilerHost(options), getSourceFile: () => source };
  const checker = ts.createProgram(["/a.ts"], options, host).getTypeChecker();
  return withExactBooleanTests(source, checker).slice(DECLARATIONS.length);
}

describe("the build's tests of booleans", () => {
  for (const [text, right] of [
    ["if (b) n++;", "if ((b === true)) n++;"],
    ["while (n && (b)) n--;", "while (n && ((b === true))) n--;"],
    ["for (; !b; ) n++;", "for (; !(b === true); ) n++;"],
    ["n = o && o.b ? 1 : 0;", "n = o && (o.b === true) ? 1 : 0;"],
    ["maybe = b || maybe;", "maybe = (b === true) || maybe;"],
  ]) {
    it(`are exact in ${text}`, () => {
      expect(rewrite(text)).to.equal(right);
    });
  }

  for (const text of ["if (n) n++;", "if (maybe) n++;", "if (o?.b) n++;", "b &&= n > 0;", "maybe = n > 0 && b;"]) {
    it(`leave ${text} alone`, () => {
      expect(rewrite(text)).to.equal(text);
    });
  }
});
