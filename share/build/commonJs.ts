/**
 * Rewrites an ES module as CommonJS in which every name is a plain variable, set once.
 *
 * The compiler's own CommonJS reaches each import and exported constant through an `exports` object. V8 folds few of
 * those constants, and the longer bytecode uses up its budget for inlining. A variable that is never assigned again is
 * a constant to it, and `var` spares the check for use before initialisation that `const` has at every read.
 */

import ts from "typescript";

interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

function exportKeywordOf(statement: ts.Statement): ts.Node | undefined {
  const modifiers = ts.canHaveModifiers(statement) ? ts.getModifiers(statement) : undefined;
  return modifiers?.find(({ kind }) => kind === ts.SyntaxKind.ExportKeyword);
}

function boundNames(name: ts.BindingName): string[] {
  if (ts.isIdentifier(name)) return [name.text];
  return name.elements.flatMap((element) => (ts.isOmittedExpression(element) ? [] : boundNames(element.name)));
}

class Rewriter {
  private readonly edits: Edit[] = [];
  /** Exports of functions, which come first so that modules in a cycle can import them. */
  private readonly early: string[] = [];
  private readonly late: string[] = [];

  constructor(private readonly file: ts.SourceFile) {}

  rewrite(): string {
    for (const statement of this.file.statements) this.visit(statement);
    let { text } = this.file;
    for (const edit of this.edits.toReversed()) text = text.slice(0, edit.start) + edit.text + text.slice(edit.end);
    const prologue = ['"use strict";', 'Object.defineProperty(exports, "__esModule", { value: true });'];
    return [...prologue, ...this.early, text.trimEnd(), ...this.late, ""].join("\n");
  }

  private visit(statement: ts.Statement): void {
    if (ts.isImportDeclaration(statement)) return this.replace(statement, this.required(statement));
    if (ts.isExportDeclaration(statement)) return this.exportList(statement);
    if (ts.isExportAssignment(statement)) this.refuse(statement, "a default export");

    const exported = exportKeywordOf(statement);
    if (exported !== undefined) {
      this.edits.push({ start: exported.getStart(), end: exported.end + " ".length, text: "" });
      this.exportDeclared(statement);
    }
    if (ts.isVariableStatement(statement) && statement.declarationList.flags & ts.NodeFlags.Const) {
      const start = statement.declarationList.getStart();
      this.edits.push({ start, end: start + "const".length, text: "var" });
    }
  }

  private required(statement: ts.ImportDeclaration): string {
    const { importClause, moduleSpecifier } = statement;
    if (importClause?.name !== undefined) this.refuse(statement, "a default import");
    const module = `require(${moduleSpecifier.getText()});`;
    const bindings = importClause?.namedBindings;
    if (bindings === undefined) return module;
    if (ts.isNamespaceImport(bindings)) return `var ${bindings.name.text} = ${module}`;
    const names = bindings.elements.map(({ name, propertyName }) =>
      propertyName === undefined ? name.text : `${propertyName.text}: ${name.text}`,
    );
    return `var { ${names.join(", ")} } = ${module}`;
  }

  private exportList(statement: ts.ExportDeclaration): void {
    const { exportClause, moduleSpecifier } = statement;
    if (exportClause === undefined || !ts.isNamedExports(exportClause)) this.refuse(statement, "export *");
    const from = moduleSpecifier === undefined ? "" : `require(${moduleSpecifier.getText()}).`;
    const lines = exportClause.elements.map(
      ({ name, propertyName }) => `exports.${name.text} = ${from}${(propertyName ?? name).text};`,
    );
    if (from === "") this.late.push(...lines);
    this.replace(statement, from === "" ? "" : lines.join("\n"));
  }

  private exportDeclared(statement: ts.Statement): void {
    const line = (name: string): string => `exports.${name} = ${name};`;
    if (ts.isVariableStatement(statement)) {
      const { flags, declarations } = statement.declarationList;
      if (!(flags & ts.NodeFlags.Const)) this.refuse(statement, "an exported variable that is not const");
      this.late.push(...declarations.flatMap(({ name }) => boundNames(name)).map(line));
    } else if (ts.isFunctionDeclaration(statement) || ts.isClassDeclaration(statement)) {
      const isDefault = ts.getCombinedModifierFlags(statement) & ts.ModifierFlags.Default;
      if (isDefault || statement.name === undefined) this.refuse(statement, "a default export");
      (ts.isFunctionDeclaration(statement) ? this.early : this.late).push(line(statement.name.text));
    }
  }

  private replace(node: ts.Node, text: string): void {
    this.edits.push({ start: node.getStart(), end: node.end, text });
  }

  private refuse(node: ts.Node, what: string): never {
    throw new Error(`${this.file.fileName}: the build does not support ${what}: ${node.getText().split("\n")[0]}`);
  }
}

/** Imports are copied once: see `ableToCopyImports`. */
export function toCommonJs(file: ts.SourceFile): string {
  return new Rewriter(file).rewrite();
}
