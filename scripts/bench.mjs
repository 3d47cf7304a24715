// Usage: npm run bench -- [--node 20,24] [--only idle,launch,...]
// Measures the built launcher beside a baseline in the same run, and prints medians and ratios. Use a quiet machine.
import { cpus } from "node:os"
import { parseArgs } from "node:util"
import { apart } from "./bench/apart.mjs"
import { absent, brokers, churn, hanging, joining } from "./bench/brokers.mjs"
import { cores, endless, lingering, mixed, neighbour, overhead, quiet } from "./bench/busy.mjs"
import { cold } from "./bench/cold.mjs"
import { median } from "./bench/common.mjs"
import { crashes } from "./bench/crashes.mjs"
import { flood } from "./bench/flood.mjs"
import { cycles, idle } from "./bench/memory.mjs"
import { overtaking, preload, restart } from "./bench/preload.mjs"
import { launch, logs, recovery, start } from "./bench/speed.mjs"
import { warm } from "./bench/warm.mjs"
import { nodeBinary } from "./lib/cache.mjs"

const WITH_STAND_INS = {
  idle,
  cycles,
  launch,
  recovery,
  start,
  logs,
  flood,
  brokers,
  joining,
  churn,
  hanging,
  absent,
}
/** These install the real n8n, and choose their Node themselves. */
const WITH_N8N = {
  neighbour,
  mixed,
  endless,
  cores,
  overhead,
  quiet,
  lingering,
  warm,
  crashes,
  cold,
  apart,
  preload,
  overtaking,
  restart,
}
const BENCHMARKS = { ...WITH_STAND_INS, ...WITH_N8N }
const options = {
  node: { type: "string", default: "20,24" },
  only: { type: "string", default: Object.keys(BENCHMARKS).join() },
}
const { values } = parseArgs({ options })
const names = values.only.split(",")
if (!names.every((name) => Object.hasOwn(BENCHMARKS, name))) {
  console.error(`--only takes some of: ${Object.keys(BENCHMARKS).join(", ")}`)
  process.exit(1)
}

const shown = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 })
const row = (figure, ...cells) => console.log(figure.padEnd(66) + cells.map((cell) => cell.padStart(12)).join(""))

async function table(title, group, node) {
  const chosen = names.filter((name) => Object.hasOwn(group, name))
  if (chosen.length > 0) row(`\n${title}`.padEnd(67), "launcher", "baseline", "ratio")
  for (const name of chosen) {
    for (const [figure, ...samples] of await group[name](node)) {
      const [ours, baseline] = samples.map(median)
      row(figure, shown(ours), shown(baseline), baseline > 0 ? `${(ours / baseline).toFixed(2)}x` : "")
    }
  }
}

console.log(`${cpus().length} x ${cpus()[0].model}`)
for (const major of values.node.split(",")) await table(`Node ${major}`, WITH_STAND_INS, nodeBinary(major))
await table("The real n8n", WITH_N8N)
