/** Where the port, its docs, its tests and the pin are. */

import fs from "node:fs";
import path from "node:path";
import { UsageError } from "../bin/errors";
import { isFolder } from "./files";

const CHECKOUT = path.resolve(__dirname, "../..");

export const PORT = "dev/gve";
export const PORT_TESTS = "tests/dev/gve";
export const DEVIATIONS_DOC = "share/doc/deviations.md";
export const PIN = "share/diff/pin.json";
export const COVERS = "share/diff/covers.json";

/** This checkout, or a scratch copy of it or of its dev/gve. What a copy lacks is read from this checkout. */
export class Project {
  private readonly root: string | undefined;
  private readonly port: string;

  constructor(copy = CHECKOUT) {
    if (!isFolder(copy)) throw new UsageError(`${copy} is not a folder`);
    this.root = isFolder(path.join(copy, PORT)) ? copy : undefined;
    this.port = this.root === undefined ? copy : path.join(copy, PORT);
    if (!fs.existsSync(path.join(this.port, "gve_main.ts"))) {
      throw new UsageError(`${copy} holds no port: there is no gve_main.ts in it or in its ${PORT}`);
    }
  }

  /** `name` is relative to the top of a checkout. */
  toRead(name: string): string {
    if (name === PORT || name.startsWith(`${PORT}/`)) return path.join(this.port, name.slice(PORT.length));
    const own = path.join(this.root ?? CHECKOUT, name);
    return fs.existsSync(own) ? own : path.join(CHECKOUT, name);
  }

  toWrite(name: string): string {
    if (this.root === undefined)
      throw new UsageError(`${this.port} is not a whole checkout, so it cannot hold ${name}`);
    const file = path.join(this.root, name);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    return file;
  }
}
