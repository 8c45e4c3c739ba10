/** The two generated files: the pin of upstream's facts, and the record of what the markers cover. */

import { execFileSync } from "node:child_process";
import { UsageError } from "../bin/errors";
import { readText, writeText } from "../bin/textFile";
import { ASPECTS, type Item, KINDS } from "./facts";
import { COVERS, PIN, type Project } from "./project";

/** Goes up whenever the same C would give other facts. */
const FORMAT = 2;

export interface Pin {
  readonly origin: string;
  readonly commit: string;
  readonly items: readonly Item[];
}

/** By an item's key: the markers in it, and the differences that they were recorded to cover. */
export type Covers = ReadonlyMap<string, { readonly markers: readonly string[]; readonly covers: readonly string[] }>;

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isStrings(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((entry) => typeof entry === "string");
}

function isItem(value: unknown): value is Item {
  if (!isRecord(value) || !isRecord(value.facts) || !isStrings([value.file, value.name])) return false;
  const isFact = ([aspect, list]: [string, unknown]): boolean => ASPECTS.some((a) => a === aspect) && isStrings(list);
  return KINDS.some((kind) => kind === value.kind) && Object.entries(value.facts).every(isFact);
}

function load<T>(file: string, remedy: string, read: (json: Record<string, unknown>) => T | undefined): T {
  let json: unknown;
  try {
    json = JSON.parse(readText(file));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (isRecord(json) && typeof json.format === "number" && json.format !== FORMAT) {
    throw new UsageError(`${file} has format ${json.format}, and this tool reads format ${FORMAT}; ${remedy}`);
  }
  const result = isRecord(json) && json.format === FORMAT ? read(json) : undefined;
  if (result === undefined) throw new UsageError(`${file} is damaged; ${remedy}`);
  return result;
}

export function readPin(project: Project): Pin {
  return load(project.toRead(PIN), "make pin UPSTREAM=DIR writes it anew", ({ origin, commit, items }) =>
    typeof origin === "string" && typeof commit === "string" && Array.isArray(items) && items.every(isItem)
      ? { origin, commit, items }
      : undefined,
  );
}

/** One item a line, so that moving the pin makes a diff that can be reviewed. */
export function writePin(project: Project, { origin, commit, items }: Pin): void {
  const lines = items.map(({ file, kind, name, hash, hardware, facts }) => {
    const stated = Object.fromEntries(
      Object.entries(facts).filter(([, list]) => list !== undefined && list.length > 0),
    );
    return JSON.stringify({ file, kind, name, hash, hardware: hardware || undefined, facts: stated });
  });
  const head = JSON.stringify({ format: FORMAT, origin, commit }).slice(0, -1);
  writeText(project.toWrite(PIN), `${head},"items":[\n${lines.join(",\n")}\n]}\n`);
}

export function readCovers(project: Project): Covers {
  return load(project.toRead(COVERS), "make covers writes it anew", ({ items }) => {
    if (!isRecord(items)) return undefined;
    const entries = Object.entries(items).flatMap(([key, entry]) =>
      isRecord(entry) && isStrings(entry.markers) && isStrings(entry.covers)
        ? [[key, { markers: entry.markers, covers: entry.covers }] as const]
        : [],
    );
    return entries.length === Object.keys(items).length ? new Map(entries) : undefined;
  });
}

export function writeCovers(project: Project, covers: Covers): void {
  const json = { format: FORMAT, items: Object.fromEntries(covers) };
  writeText(project.toWrite(COVERS), `${JSON.stringify(json, null, 2)}\n`);
}

/** What git knows of a folder, if its files are exactly those of a commit. */
export function provenanceOf(folder: string): Partial<Pick<Pin, "origin" | "commit">> {
  const git = (...args: string[]): string | undefined => {
    try {
      return execFileSync("git", args, { cwd: folder, encoding: "utf8", stdio: ["ignore", "pipe", "ignore"] }).trim();
    } catch {
      return undefined;
    }
  };
  if (!git("ls-files", "gve_main.c") || git("status", "--porcelain", ".") !== "") return {};
  // A remote's address may carry a password.
  return { origin: git("remote", "get-url", "origin")?.replace(/\/\/[^/]*@/, "//"), commit: git("rev-parse", "HEAD") };
}
