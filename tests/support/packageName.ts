// The examples import "if_gve", as a user does. Under mocha that name means the sources, so no build is needed.

import Module from "node:module";

const entryPoint = require.resolve("../../share/machine/index");
const load = Module.prototype.require;

Module.prototype.require = function (id) {
  return load.call(this, id === "if_gve" ? entryPoint : id);
};
