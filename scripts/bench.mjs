// Usage: npm run bench -- [--node 20,24] [--only idle,launch,...]
// Measures the built launcher beside a baseline in the same run, and prints medians and ratios. Use a quiet machine.
import { cpus } from "node:os"
import { parseArgs } from "node:util"
import { flood } from "./bench/flood.mjs"
import { cycles, idle } from "./bench/memory.mjs"
import { launch, logs, recovery, start } from "./bench/speed.mjs"
import { warm } from "./bench/warm.mjs"
import { nodeBinary } from "./lib/cache.mjs"

const BENCHMARKS = { idle, cycles, launch, recovery, start, logs, flood, warm }
// "warm" installs the real n8n, so it runs only when it is asked for.
const options = {
  node: { type: "string", default: "20,24" },
  only: { type: "string", default: "idle,cycles,launch,recovery,start,logs,flood" },
}
const { values } = parseArgs({ options })
const names = values.only.split(",")
if (!names.every((name) => Object.hasOwn(BENCHMARKS, name))) {
  console.error(`--only takes some of: ${Object.keys(BENCHMARKS).join(", ")}`)
  process.exit(1)
}

const median = (samples) => samples.toSorted((a, b) => a - b)[samples.length >> 1]
const shown = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 })
const row = (figure, ...cells) => console.log(figure.padEnd(66) + cells.map((cell) => cell.padStart(12)).join(""))

console.log(`${cpus().length} x ${cpus()[0].model}`)
for (const major of values.node.split(",")) {
  const node = nodeBinary(major)
  console.log()
  row(`Node ${major}`, "launcher", "baseline", "ratio")
  for (const name of names) {
    for (const [figure, ...samples] of await BENCHMARKS[name](node)) {
      const [ours, baseline] = samples.map(median)
      row(figure, shown(ours), shown(baseline), baseline > 0 ? `${(ours / baseline).toFixed(2)}x` : "")
    }
  }
}
