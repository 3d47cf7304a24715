// n8n's real JavaScript runner at the stand-in broker, and Code nodes that show what a task can see and do in it.
import { join } from "node:path"
import { sleep, until } from "../../scripts/lib/processes.mjs"
import { Rig } from "../../scripts/lib/rig.mjs"
import { HARDENING } from "../../src/config/builtins.js"
import { TASK_DATA } from "../../src/diagnose/trialBroker.js"

/** An allowed package runs outside the sandbox, so it can describe the runner's own realm. */
const WITNESS = `
  const { EventEmitter } = require("node:events")
  const attempt = (work) => { try { return work() } catch (error) { return error.name } }
  exports.describe = () => JSON.stringify({
    frozen: Object.getOwnPropertyNames(globalThis).map((name) =>
      [name, Object.isFrozen(globalThis[name]), Object.isFrozen(globalThis[name]?.prototype)]),
    emitter: Object.entries(Object.getOwnPropertyDescriptors(EventEmitter.prototype)).map(([name, { writable }]) => [name, writable]),
    proto: "__proto__" in {},
    generation: attempt(() => new Function("return 1")()),
    variables: Object.keys(process.env).sort(),
    modules: Object.keys(require.cache).filter((path) => !path.endsWith("preload.js")).map((path) => path.replace(__dirname, "")),
    loader: ["_resolveFilename", "_load"].map((name) => String(module.constructor[name])).concat(String(module._compile)),
  })`

const all = (code) => ({ code, nodeMode: "runOnceForAllItems" })
const attempt = (code) =>
  all(`try { return [{ json: { value: ${code} } }] } catch (error) { return [{ json: { error: error.message } }] }`)

const CODE_NODES = {
  realm: attempt('JSON.parse(require("witness").describe())'),
  sandbox: attempt("Object.getOwnPropertyNames(globalThis).map((name) => [name, Object.isFrozen(globalThis[name])])"),
  proto: attempt("typeof ({}).__proto__"),
  pollution: attempt("[(Buffer.prototype.toString = 1), typeof Buffer.prototype.toString]"),
  eval: attempt('eval("1 + 1")'),
  escape: attempt('setTimeout.constructor("return process")()'),
  builtIn: attempt('typeof require("crypto").randomUUID'),
  refusedBuiltIn: attempt('typeof require("fs")'),
  namedPackage: attempt('require("moment").utc(0).year()'),
  refusedPackage: attempt('typeof require("lodash")'),
  lineInPackage: attempt(
    '(() => { try { require("luxon").DateTime.fromMillis("no") } catch (error) { return error.stack.split("\\n").slice(0, 3) } })()',
  ),
  luxon: attempt("DateTime.fromMillis(0).toUTC().toISO()"),
  error: all('const a = 1\n\nthrow new RangeError("on line three")'),
  frames: all('const { DateTime: Own } = require("luxon")\nOwn.fromMillis("no")'),
  allItems: all("return $input.all().map(({ json }) => ({ json: { doubled: 2 * json.n } }))"),
  eachItem: { code: "return { json: { doubled: 2 * $json.n } }", nodeMode: "runOnceForEachItem" },
  nodeTypes: all('return [{ json: { has: typeof $("Trial") } }]'),
  runCode: { code: "return 6 * 7", nodeMode: "runCode" },
}

/** Starts a launcher for the runner in `home`, runs every Code node, and gives what came of each, and the log. */
export async function resultsOf({ home, node, env, lists = "witness,moment,luxon", isPrepared }) {
  const rig = await Rig.create({ node })
  try {
    rig.write("packages/witness.js", WITNESS)
    const overrides = {
      NODE_PATH: join(rig.folder, "packages"),
      NODE_FUNCTION_ALLOW_BUILTIN: "crypto",
      NODE_FUNCTION_ALLOW_EXTERNAL: lists,
    }
    const args = [...HARDENING, join(home, "node_modules/@n8n/task-runner/dist/start.js")]
    const entries = [await rig.entry({ idleMs: 60_000 }, { args, "env-overrides": overrides })]
    const launch = (given) => rig.launch({ entries, env, command: rig.ownLauncher(), args: given })
    if (isPrepared) {
      await launch(["--prepare"])
      if ((await rig.exit(120_000)) !== 0) throw new Error(rig.output.all)
    }
    await launch()
    const data = { ...TASK_DATA, inputData: { main: [[{ json: { n: 1 } }, { json: { n: 2 } }]] } }
    const results = {}
    for (const [name, settings] of Object.entries(CODE_NODES)) {
      const task = rig.broker.submit("javascript", { ...settings, workflowMode: "manual", data })
      await until(`the Code node ${name}`, () => task.result ?? task.error, 30_000)
      results[name] = task.error ?? task.result.result
    }
    await sleep(100) // The report of a task's end follows its result.
    const { body: metrics } = await rig.get("/metrics")
    const reported = [...metrics.matchAll(/tasks_total\{.*\} (\d+)/g)].reduce(
      (sum, [, count]) => sum + Number(count),
      0,
    )
    return { results, reported, log: rig.output.all }
  } finally {
    rig.close()
  }
}
