// A task sees and can do the same with the preload as without it.
import { expect, test } from "vitest"
import { installedN8n, N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { resultsOf } from "../support/realRunner.js"

test.for(N8N_VERSIONS)("in the runner of n8n %s", async (version) => {
  const { home, node } = installedN8n(version)
  const plain = await resultsOf({
    home,
    node,
    env: { N8N_RUNNERS_LAUNCHER_PRELOAD: "false", NODE_DISABLE_COMPILE_CACHE: "1" },
  })
  const preloaded = await resultsOf({ home, node, env: { NODE_DISABLE_COMPILE_CACHE: "1" } })
  expect(preloaded.results).toEqual(plain.results)
  expect([plain.reported, preloaded.reported > 10]).toEqual([0, true])
  expect(plain.results).toMatchObject({
    realm: [{ json: { value: { proto: false, generation: "EvalError" } } }],
    refusedBuiltIn: [{ json: { error: expect.stringContaining("disallowed") } }],
    namedPackage: [{ json: { value: 1970 } }],
    error: { message: "on line three [line 3]" },
    eachItem: [{ json: { doubled: 2 } }, { json: { doubled: 4 } }],
  })
})
