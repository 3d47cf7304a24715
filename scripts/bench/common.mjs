// A benchmark takes a Node binary and returns rows: a figure's name, the launcher's samples and the baseline's.
import { once } from "node:events"
import { Deployment } from "../lib/n8n.mjs"
import { freePort } from "../lib/processes.mjs"
import { Rig } from "../lib/rig.mjs"

/** Milliseconds on the clock that the sample runner's diary uses. */
export const now = () => Number(process.hrtime.bigint()) / 1e6

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

/** The broker has no rate limit here: it is the launcher that is measured. */
export async function withRig(node, measure) {
  const rig = await Rig.create({ node })
  rig.broker.rateLimit = Number.POSITIVE_INFINITY
  try {
    return await measure(rig)
  } finally {
    rig.close()
  }
}

/** Starts the floor, an empty Node HTTP server, and returns it once it listens, with the time that took. */
export async function emptyServer(rig) {
  const source = `require("http").createServer().listen(${await freePort()}, "127.0.0.1", () => require("fs").writeSync(1, "."))`
  const script = rig.write("empty.cjs", source)
  const startedAt = now()
  const child = rig.spawn([rig.node, script], { env: {} })
  await once(child.stdout, "data")
  return { child, startMs: now() - startedAt }
}

export const median = (samples) => samples.toSorted((a, b) => a - b)[samples.length >> 1]

/** A benchmark on a real n8n of its own. `call` runs one Code node, and gives its time and whether it was right. */
export const withN8n = (measure, version) => async () => {
  const deployment = new Deployment(version)
  const brokerPort = await freePort()
  const call = async (query) => {
    const calledAt = now()
    const { doubled } = await deployment.call("double", { n: 21, ...query })
    return { ms: now() - calledAt, ok: doubled === 42 }
  }
  try {
    await deployment.prepare()
    const n8n = await deployment.n8n("start", brokerPort)
    return await measure({ deployment, n8n, brokerPort, call })
  } finally {
    await deployment.close()
  }
}
