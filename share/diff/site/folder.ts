/** Puts the site in place, whole or not at all, and never over anything but an earlier site. */

import fs from "node:fs";
import path from "node:path";
import { UsageError } from "../../bin/errors";
import { isFolder } from "../files";

/** Lists the files that were written, so that a later run knows its own. */
const MANIFEST = ".gve-diff-site";
/** What a file browser leaves behind. */
const LITTER = [".DS_Store", "Thumbs.db"];

function checkIsOurs(folder: string): void {
  if (!isFolder(folder)) throw new UsageError(`${folder} is not a folder`);
  const manifest = path.join(folder, MANIFEST);
  const ours = fs.existsSync(manifest) ? [MANIFEST, ...fs.readFileSync(manifest, "utf8").split("\n")] : [];
  const foreign = fs.readdirSync(folder).find((name) => !ours.includes(name) && !LITTER.includes(name));
  if (foreign !== undefined) {
    throw new UsageError(`${folder} holds ${foreign}, which this tool did not write; name a new or empty folder`);
  }
}

/** Returns the path of the first page. */
export function writeSite(target: string, pages: ReadonlyMap<string, string>): string {
  const exists = fs.existsSync(target);
  if (exists) checkIsOurs(target);
  const folder = exists ? fs.realpathSync(target) : path.resolve(target);
  fs.mkdirSync(path.dirname(folder), { recursive: true });

  // The site holds upstream's code, so git must not pick it up.
  const files = new Map([...pages, [".gitignore", "*\n"]]);
  const scratch = fs.mkdtempSync(`${folder}.tmp-`);
  const [draft, old] = [path.join(scratch, "new"), path.join(scratch, "old")];
  try {
    fs.mkdirSync(draft);
    for (const [name, text] of files) fs.writeFileSync(path.join(draft, name), text);
    fs.writeFileSync(path.join(draft, MANIFEST), [...files.keys()].join("\n"));
    if (exists) fs.renameSync(folder, old);
    fs.renameSync(draft, folder);
  } finally {
    if (fs.existsSync(old) && !fs.existsSync(folder)) fs.renameSync(old, folder);
    fs.rmSync(scratch, { recursive: true, force: true });
  }
  return path.join(target, "index.html");
}
