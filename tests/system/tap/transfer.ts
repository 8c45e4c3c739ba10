/** `send ADDRESS BYTES` or `receive ADDRESS`: one TCP transfer of random bytes. Each end prints its length and hash. */

import { createHash, randomBytes } from "node:crypto";
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream/promises";

const PORT = 5001;
const [role, host, bytes] = process.argv.slice(2);
const hash = createHash("sha256");
let length = 0;

function* chunks() {
  while (length < Number(bytes)) {
    const chunk = randomBytes(1_000_000);
    hash.update(chunk);
    length += chunk.length;
    yield chunk;
  }
}

const report = () => console.log(`done ${length} ${hash.digest("hex")}`);

if (role === "send") {
  pipeline(chunks, connect(PORT, host)).then(report);
} else {
  const server = createServer(async (socket) => {
    server.close();
    for await (const chunk of socket) {
      hash.update(chunk);
      if (length % 40e6 > (length += chunk.length) % 40e6) console.log(`passed ${Math.floor(length / 1e6)} MB`);
    }
    report();
  }).listen(PORT, host, () => console.log("listening"));
}
