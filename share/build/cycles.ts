/** In a cycle of imports some module is unfinished when it is required, and has only its functions to give. */

import { dirname, join } from "node:path";
import ts from "typescript";

interface Import {
  readonly from: string;
  readonly names: readonly string[];
}

function namesIn(list: ts.Node | undefined): string[] {
  if (list === undefined || !(ts.isNamedImports(list) || ts.isNamedExports(list))) return [];
  return list.elements.map(({ name, propertyName }) => (propertyName ?? name).text);
}

function importsOf(file: ts.SourceFile): Import[] {
  return file.statements.flatMap((statement) => {
    if (!(ts.isImportDeclaration(statement) || ts.isExportDeclaration(statement))) return [];
    if (statement.moduleSpecifier === undefined) return [];
    const from = join(dirname(file.fileName), `${statement.moduleSpecifier.getText().slice(1, -1)}.js`);
    const list = ts.isImportDeclaration(statement) ? statement.importClause?.namedBindings : statement.exportClause;
    return [{ from, names: namesIn(list) }];
  });
}

/** The ES modules that import nothing but functions from those that lead back to them. */
export function ableToCopyImports(files: readonly ts.SourceFile[]): ts.SourceFile[] {
  const modules = new Map(files.map((file) => [join(file.fileName), { file, imports: importsOf(file) }]));
  const leadsTo = (start: string, goal: string): boolean => {
    const reached = new Set([start]);
    for (const path of reached) for (const { from } of modules.get(path)?.imports ?? []) reached.add(from);
    return reached.has(goal);
  };

  const isReady = ({ from, names }: Import, path: string): boolean => {
    const functions = modules.get(from)?.file.statements.filter(ts.isFunctionDeclaration) ?? [];
    return names.every((name) => functions.some((declared) => declared.name?.text === name)) || !leadsTo(from, path);
  };
  return [...modules].flatMap(([path, { file, imports }]) => (imports.every((i) => isReady(i, path)) ? [file] : []));
}
