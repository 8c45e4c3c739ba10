import js from "@eslint/js";
import { builtinModules } from "node:module";
import path from "node:path";
import ts from "typescript-eslint";

const kernel = ["sys/libkern", "sys/vm", "sys/kern"];
const port = ["sys", "dev/pci/pci", "dev/pci/pcireg"];

/** What each folder may import besides itself. None may import a package or Node, so all run in a browser. */
const layers = {
  "sys/libkern": [],
  "sys/vm": ["sys/libkern"],
  "sys/kern": kernel,
  "sys/net": ["sys"],
  "sys/netinet": ["sys"],
  "dev/pci": ["sys"],
  "dev/gve": port,
  "dev/gvnic": ["sys/libkern", "dev/pci/deviceModel"],
  "modules/gve": ["sys", "dev/gve"],
  "share/capture": ["sys/libkern"],
  "share/console": ["sys", "dev", "modules", "share/capture"],
  "share/machine": ["sys", "dev", "modules", "share/capture", "share/console"],
};

const within = (file, folder) => file === folder || file.startsWith(`${folder}/`);
const fromRoot = (file) => path.relative(import.meta.dirname, file).replaceAll(path.sep, "/");

const layering = {
  create(context) {
    const layer = Object.keys(layers).find((folder) => within(fromRoot(context.filename), folder));
    const check = ({ source }) => {
      if (!source) return;
      const relative = source.value.startsWith(".");
      const target = relative ? fromRoot(path.resolve(path.dirname(context.filename), source.value)) : source.value;
      const allowed = layer
        ? relative && [layer, ...layers[layer]].some((folder) => within(target, folder))
        : !within(target, "tests") && !builtinModules.includes(target);
      if (!allowed) context.report({ node: source, message: `${layer ?? "The source"} may not import ${target}.` });
    };
    return { ImportDeclaration: check, ExportAllDeclaration: check, ExportNamedDeclaration: check };
  },
};

export default ts.config(
  { ignores: ["dist", "build", "coverage"] },
  js.configs.recommended,
  { files: ["**/*.ts"], extends: [ts.configs.recommended] },
  {
    files: ["{sys,dev,modules,share}/**/*.ts"],
    ignores: ["share/examples/**"],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { layering } } },
    rules: {
      "local/layering": "error",
      eqeqeq: "error",
      "@typescript-eslint/no-non-null-assertion": "error",
      "@typescript-eslint/explicit-module-boundary-types": "error",
    },
  },
  {
    files: ["**/*.ts"],
    rules: { "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }] },
  },
  {
    // The port keeps upstream's parameters, used or not.
    files: ["dev/gve/*.ts"],
    rules: { "@typescript-eslint/no-unused-vars": ["error", { args: "none" }] },
  },
  {
    // A seed must decide everything that a machine does.
    files: Object.keys(layers).map((folder) => `${folder}/**/*.ts`),
    rules: {
      "no-restricted-globals": [
        "error",
        "setTimeout",
        "setInterval",
        "setImmediate",
        "performance",
        "process",
        "Buffer",
      ],
      "no-restricted-properties": [
        "error",
        { object: "Date", property: "now" },
        { object: "Math", property: "random" },
      ],
    },
  },
  {
    // chai asserts through properties such as `.to.be.empty`.
    files: ["tests/**/*.ts", "share/examples/**/*.ts"],
    rules: { "@typescript-eslint/no-unused-expressions": "off" },
  },
);
