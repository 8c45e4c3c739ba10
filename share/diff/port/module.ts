/** One TypeScript file's top-level definitions, read without running it. */

import fs from "node:fs";
import path from "node:path";
import ts from "typescript";
import { UsageError } from "../../bin/errors";
import { readText } from "../../bin/textFile";
import { isOurs } from "../bodyFacts";
import type { Kind, Source } from "../facts";
import { lineAt } from "../files";
import { PORT, type Project } from "../project";
import type { Definition, Scope } from "../syntax";
import { isTable, layOut } from "./structs";
import { syntaxOf } from "./syntax";

function parse(location: string): ts.SourceFile {
  const file = ts.createSourceFile(location, readText(location), ts.ScriptTarget.Latest, true);
  const options = { noLib: true, noResolve: true, types: [] };
  const program = ts.createProgram([location], options, {
    ...ts.createCompilerHost(options),
    getSourceFile: () => file,
  });
  const [error] = program.getSyntacticDiagnostics(file);
  if (error === undefined) return file;
  const reason = ts.flattenDiagnosticMessageText(error.messageText, " ");
  throw new UsageError(`${location}:${lineAt(file.text, error.start)}: cannot parse the TypeScript: ${reason}`);
}

export class Modules {
  private readonly loaded = new Map<string, Module | undefined>();

  constructor(private readonly project: Project) {}

  /** `name` is relative to the top of the checkout, without `.ts`. */
  get(name: string): Module | undefined {
    if (!this.loaded.has(name)) {
      const location = this.project.toRead(`${name}.ts`);
      this.loaded.set(name, fs.existsSync(location) ? new Module(name, parse(location), this) : undefined);
    }
    return this.loaded.get(name);
  }
}

export class Module implements Scope {
  /** Functions, and variables of every sort: those are all "constant" until they have been evaluated. */
  readonly definitions: Definition[] = [];
  private readonly imports = new Map<string, { module: string; name: string }>();
  /** The module that each imported name is from, by its name there. */
  private readonly origins = new Map<string, string>();

  constructor(
    private readonly name: string,
    readonly file: ts.SourceFile,
    private readonly modules: Modules,
  ) {
    for (const statement of file.statements) if (ts.isImportDeclaration(statement)) this.import(statement);
    for (const statement of file.statements) this.declare(statement);
  }

  find(name: string): Definition | undefined {
    const from = this.origins.get(name);
    const { definitions = [] } = (from === undefined ? this : this.modules.get(from)) ?? {};
    return definitions.find((each) => each.name === name);
  }

  sizeOf(type: string): number | undefined {
    const found = this.find(type);
    return found !== undefined && isTable(found.body) ? layOut(found.body, found.scope).size : undefined;
  }

  /** A statement with the comment directly above it, and the rest of its last line. */
  sourceOf(statement: ts.Node): Source {
    const { text } = this.file;
    let start = statement.getStart();
    for (const comment of ts.getLeadingCommentRanges(text, statement.pos)?.toReversed() ?? []) {
      if (/\n\s*\n/.test(text.slice(comment.end, start))) break;
      start = comment.pos;
    }
    const end = ts.getTrailingCommentRanges(text, statement.end)?.at(-1)?.end ?? statement.end;
    return { file: `${this.name}.ts`, line: lineAt(text, start), text: text.slice(start, end) };
  }

  private import({ importClause, moduleSpecifier }: ts.ImportDeclaration): void {
    const bindings = importClause?.namedBindings;
    if (bindings === undefined || !ts.isNamedImports(bindings) || !ts.isStringLiteral(moduleSpecifier)) return;
    const module = path.posix.join(this.name, "..", moduleSpecifier.text);
    for (const { name, propertyName = name } of bindings.elements) {
      this.imports.set(name.text, { module, name: propertyName.text });
      this.origins.set(propertyName.text, module);
    }
  }

  private declare(statement: ts.Statement): void {
    const modifiers = ts.canHaveModifiers(statement) ? ts.getModifiers(statement) : undefined;
    const add = (kind: Kind, name: string, node: ts.Node | undefined): void => {
      const isFunction = node && (ts.isFunctionDeclaration(node) || ts.isArrowFunction(node));
      this.definitions.push({
        file: this.name,
        kind: isFunction ? "function" : kind,
        name,
        body: syntaxOf(isFunction ? node.body : node, this.imports),
        parameters: isFunction ? node.parameters.map((parameter) => parameter.name.getText()) : undefined,
        exported: modifiers?.some((modifier) => modifier.kind === ts.SyntaxKind.ExportKeyword) ?? false,
        scope: this,
        source: this.name.startsWith(`${PORT}/`) ? this.sourceOf(statement) : undefined,
      });
    };

    if (ts.isFunctionDeclaration(statement) && statement.body) add("function", statement.name?.text ?? "", statement);
    if (ts.isExpressionStatement(statement)) add("other", "", statement.expression);
    if (ts.isVariableStatement(statement)) {
      const kind = statement.declarationList.flags & ts.NodeFlags.Const ? "constant" : "variable";
      for (const { name, initializer } of statement.declarationList.declarations)
        add(kind, name.getText(), initializer);
    }
  }

  /** The classes and interfaces that stand for C structs, each with its fields and the source of its inner classes. */
  softwareStructs(): { name: string; fields: string[]; source: Source; inner: Source[] }[] {
    const types = this.file.statements.filter((each) => ts.isClassDeclaration(each) || ts.isInterfaceDeclaration(each));
    return types.flatMap((type) => {
      const inner = new Set<ts.Node>([type]);
      const fieldsOf = (members: readonly ts.Node[]): string[] =>
        members.flatMap((member) => {
          if (ts.isConstructorDeclaration(member)) return fieldsOf(member.parameters.filter((each) => each.modifiers));
          if (!ts.isPropertyDeclaration(member) && !ts.isPropertySignature(member) && !ts.isParameter(member))
            return [];
          const name = member.name.getText();
          if (isOurs(name)) return [];
          const value = ts.isPropertySignature(member) ? undefined : member.initializer;
          const made = value && ts.isNewExpression(value) ? value.expression.getText() : "";
          const nested = types.find((each) => isOurs(made) && each.name?.text === made && !inner.has(each));
          if (nested === undefined) return [name];
          inner.add(nested);
          return [name, ...fieldsOf(nested.members).map((field) => `${name}.${field}`)];
        });
      const name = type.name?.text ?? "";
      if (isOurs(name)) return [];
      const fields = fieldsOf(type.members);
      return [{ name, fields, source: this.sourceOf(type), inner: [...inner].map((each) => this.sourceOf(each)) }];
    });
  }
}
