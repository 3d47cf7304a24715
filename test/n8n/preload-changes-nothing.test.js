// A task sees and can do the same with the preload, and with the boot cache, as in the plain runner.
import { expect, test } from "vitest"
import { installedN8n, N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { nodeOf } from "../support/commands.js"
import { resultsOf } from "../support/realRunner.js"

const OFF = { N8N_RUNNERS_LAUNCHER_PRELOAD: "false" }
const SET_UPS = N8N_VERSIONS.flatMap((version) => [24, 26].map((major) => [version, major]))

async function compare(version, major, lists) {
  const runner = { home: installedN8n(version).home, node: await nodeOf(major), lists }
  const plain = await resultsOf({ ...runner, env: OFF })
  for (const isPrepared of [false, true]) {
    const { results, reported, log } = await resultsOf({ ...runner, isPrepared })
    expect(results).toEqual(plain.results)
    expect(reported, "tasks that the preload has told of").toBe(Object.keys(results).length)
    expect(log).not.toContain("boot cache")
  }
  expect(plain.reported).toBe(0)
  expect(plain.results).toMatchObject({
    realm: [{ json: { value: { proto: false, generation: "EvalError" } } }],
    refusedBuiltIn: [{ json: { error: expect.stringContaining("disallowed") } }],
    error: { message: "on line three [line 3]" },
    eachItem: [{ json: { doubled: 2 } }, { json: { doubled: 4 } }],
  })
  return plain.results
}

test.for(SET_UPS)("with n8n %s on Node %i, and named packages", async ([version, major]) => {
  expect(await compare(version, major)).toMatchObject({
    namedPackage: [{ json: { value: 1970 } }],
    refusedPackage: [{ json: { error: expect.stringContaining("disallowed") } }],
  })
})

test.for(SET_UPS)("with n8n %s on Node %i, and every package allowed", async ([version, major]) => {
  expect(await compare(version, major, "*")).toMatchObject({ refusedPackage: [{ json: { value: "function" } }] })
})
