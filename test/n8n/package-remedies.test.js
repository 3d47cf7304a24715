// Each remedy for a package, followed on n8n's real JavaScript runner at the stand-in broker.
import { join } from "node:path"
import { expect } from "vitest"
import { installedN8n, nodeBinary } from "../../scripts/lib/cache.mjs"
import { until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { HARDENING } from "../../src/config/builtins.js"
import { remedyIn } from "../../src/diagnose/modules/explain.js"
import { TASK_DATA } from "../../src/diagnose/trialBroker.js"
import { test } from "../support/rig.js"

const { home, node } = installedN8n()
const SCRIPT = join(home, "node_modules/@n8n/task-runner/dist/start.js")

function install(rig, name, source = "") {
  rig.write(`own/node_modules/${name}/package.json`, JSON.stringify({ name, version: "99.0.0" }))
  rig.write(`own/node_modules/${name}/index.js`, source)
}

async function launch(rig, list, { args = [...HARDENING, SCRIPT], variables } = {}, mode = undefined) {
  const overrides = {
    NODE_PATH: join(rig.folder, "own/node_modules"),
    NODE_FUNCTION_ALLOW_EXTERNAL: list,
    ...variables,
  }
  const entry = await rig.entry({ idleMs: 60_000 }, { command: node, args, "env-overrides": overrides })
  await rig.launch({ entries: [entry], args: mode })
}

async function trial(rig, list, options) {
  await launch(rig, list, options, ["--trial"])
  return { status: await rig.exit(60_000), output: rig.output.all }
}

/** The message of the Code node's error, if it fails. */
async function errorOf(rig, code) {
  const settings = { code: `${code}; return []`, nodeMode: "runOnceForAllItems", workflowMode: "manual" }
  const task = rig.broker.submit("javascript", { ...settings, data: TASK_DATA })
  await until("the Code node", () => task.result ?? task.error, 30_000)
  rig.launcher.kill("SIGINT")
  await rig.exit()
  return task.error?.message
}

test("a package that builds a function from text as it loads", async ({ rig }) => {
  install(rig, "own", 'new Function("")')
  const { status, output } = await trial(rig, "own")
  expect(status).toBe(1)
  expect(output.match(/without --disallow-code-generation-from-strings/g)).toHaveLength(1)
  expect(await trial(rig, "own", { args: [HARDENING[1], SCRIPT] })).toMatchObject({ status: 0 })
})

test("a named package that changes a built-in object in a call, of which the trial proves nothing", async ({ rig }) => {
  install(rig, "own", '"use strict"; exports.call = () => { Map.prototype.has = Map.prototype.has }')
  expect(await trial(rig, "own")).toEqual({ status: 0, output: expect.stringContaining("proves loading only") })
  await launch(rig, "own")
  expect(remedyIn(await errorOf(rig, 'require("own").call()'))).toContain("N8N_RUNNERS_INSECURE_MODE=true")
  await launch(rig, "own", { args: [SCRIPT], variables: { N8N_RUNNERS_INSECURE_MODE: "true" } })
  expect(await errorOf(rig, 'require("own").call()')).toBeUndefined()
})

test("a package that n8n's copy hides", async ({ rig }) => {
  install(rig, "zod")
  expect((await trial(rig, "zod,moment")).output.match(/^WARN.*/gm)).toEqual([
    expect.stringMatching(`"zod" [\\d.]+ in ${home}.*hides 99.0.0 in ${rig.folder}.*another name`),
  ])
  install(rig, "my-copy")
  const { output } = await trial(rig, "my-copy")
  expect(output).toContain(`my-copy 99.0.0 in ${rig.folder}/own/node_modules/my-copy`)
  expect(output).toContain("0 errors, 0 warnings")
})

test("under *, the trial gives the folders", async ({ rig }) => {
  install(rig, "own")
  expect((await trial(rig, "*")).output).toMatch(new RegExp(`looks in .*${home}/node_modules, .*${rig.folder}/own`))
})

test("the library in the place of the script", async ({ rig }) => {
  expect(await trial(rig, "", { args: [SCRIPT.replace("start.js", "index.js")] })).toEqual({
    status: 1,
    output: expect.stringContaining(`Put ${SCRIPT} in its place`),
  })
})

test("the built-in runner starts without a word on Node 26", async ({ rig }) => {
  const entries = [
    { "runner-type": "javascript", "health-check-server-port": (await rig.entry())["health-check-server-port"] },
  ]
  await rig.launch({ entries, command: [nodeBinary(26), MAIN], env: { PATH: join(home, "node_modules/.bin") } })
  expect(await errorOf(rig, "")).toBeUndefined()
  expect(rig.output.all).not.toMatch(/WARN|ERROR/)
})
