/** The TCP peer behind the TAP. Port 5001 sends fresh random bytes and 5002 takes any; each prints their hash. */

import { createHash, randomBytes } from "node:crypto";
import { createServer } from "node:net";

const size = Number(process.argv.at(-1));

createServer((socket) => {
  const data = randomBytes(size);
  console.log(createHash("sha256").update(data).digest("hex"));
  socket.on("error", console.error).end(data);
}).listen(5001);

createServer((socket) => {
  const hash = createHash("sha256");
  socket.on("error", console.error).on("data", (chunk) => hash.update(chunk));
  socket.on("end", () => console.log(hash.digest("hex")));
}).listen(5002, () => console.log("listening"));

// It never outlives the test.
process.stdin.on("end", () => process.exit()).resume();
