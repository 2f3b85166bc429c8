// Checks that dashboards/grafana/*.json is current, and that it fits Grafana's schema.
// The schema is published as TypeScript types, so each part of the JSON is compiled as a typed literal.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import dashboards from "./all.js";

/** @typedef {[type: string, value: unknown]} Claim */

/**
 * @param {string} text
 * @returns {Claim[]}
 */
function claimsOf(text) {
  const dashboard = JSON.parse(text);
  // An annotation's query belongs to its data source, and the schema knows only the common key.
  for (const annotation of dashboard.annotations?.list ?? [])
    annotation.target = { refId: annotation.target.refId };
  /** @type {Claim[]} */
  const claims = [["Dashboard", dashboard]];
  for (const { type, options, fieldConfig, targets } of dashboard.panels) {
    if (type === "row") continue;
    const custom = `Custom["${type}"]`;
    claims.push([`Options["${type}"]`, options], [custom, fieldConfig.defaults.custom ?? {}]);
    for (const { properties } of fieldConfig.overrides) {
      for (const { id, value } of properties) {
        claims.push([
          id.startsWith("custom.") ? custom : "FieldConfig",
          { [id.replace("custom.", "")]: value },
        ]);
      }
    }
    for (const target of targets) {
      if (target.datasource.type === "prometheus") claims.push(["PrometheusQuery", target]);
    }
  }
  return claims;
}

/** @param {Claim[]} claims */
function compile(claims) {
  const schema = JSON.stringify(fileURLToPath(new URL("schema.js", import.meta.url)));
  const literals = claims.map(
    ([type, value], i) => `const part${i}: schema.${type} = ${JSON.stringify(value, null, 1)};`,
  );
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: "nodenext",
    types: [],
  };
  const folder = mkdtempSync(join(tmpdir(), "krigd-dashboards-"));
  try {
    writeFileSync(
      join(folder, "parts.mts"),
      [`import type * as schema from ${schema};`, ...literals].join("\n"),
    );
    writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
    const tsc = fileURLToPath(new URL("../../node_modules/.bin/tsc", import.meta.url));
    return spawnSync(tsc, ["--project", folder, "--pretty", "false"], { encoding: "utf8" });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

for (const { file, text } of dashboards) {
  assert.ok(
    readFileSync(file, "utf8") === text,
    `${fileURLToPath(file)} is stale: run \`npm run dashboards\``,
  );
}
const claims = dashboards.flatMap(({ text }) => claimsOf(text));
const { status, stdout, stderr } = compile(claims);
assert.equal(status, 0, stdout + stderr);

// A type that fails to resolve would accept anything, so each must be seen to refuse a stray key.
const oneOfEach = [...new Map(claims)];
const spoilt = compile(
  oneOfEach.map(([type, value]) => [type, Object.assign({ misspelt: 1 }, value)]),
);
assert.equal(spoilt.stdout.match(/error TS/g)?.length, oneOfEach.length, spoilt.stdout);
console.log(`${dashboards.length} dashboards, in ${claims.length} parts, fit Grafana's schema`);
