// The launcher reaches the published n8n through a proxy that can hold back what n8n says to it.
import { once } from "node:events"
import { connect, createServer } from "node:net"
import { afterAll, afterEach, beforeAll, expect, test } from "vitest"
import { Deployment } from "../../scripts/lib/n8n.mjs"
import { childrenOf, freePort, sleep, until } from "../../scripts/lib/processes.mjs"

const deployment = new Deployment()
const double = (n) => deployment.call("double", { n })
/** The proxy's ends of the WebSockets that lead to it, in the order of their start. */
const clients = []
let proxy
let n8n
let launcher

beforeAll(async () => {
  const brokerPort = await freePort()
  const proxyPort = await freePort()
  proxy = createServer((client) => {
    const broker = connect(brokerPort, "127.0.0.1")
    client.once("data", (head) => head.includes("/runners/_ws") && clients.push(client))
    client.on("error", () => {}).on("close", () => broker.destroy())
    broker.on("error", () => {}).on("close", () => client.destroy())
    client.pipe(broker).pipe(client)
  })
  await once(proxy.listen(proxyPort, "127.0.0.1"), "listening")
  await deployment.prepare()
  n8n = await deployment.n8n("start", brokerPort)
  // The script outlasts its runner, so that the launcher makes short offers while no runner has one open.
  const keys = { command: "/bin/sh", args: ["-c", '"$@"; sleep 1.5', "sh", deployment.node, ...deployment.runnerArgs] }
  const env = { PATH: process.env.PATH, N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "2" }
  launcher = await deployment.launcher(proxyPort, { keys, env })
})
afterEach(({ task }) => {
  if (task.result.state === "fail") console.error(deployment.logs)
})
afterAll(async () => {
  await deployment.close()
  proxy.close()
})

test("Code nodes still run after n8n has dropped the launcher's offers over a late answer", async () => {
  expect(await double(1)).toEqual({ doubled: 2 })
  const [toLauncher, toRunner] = clients
  await until("the runner's goodbye", () => toRunner.destroyed)
  toLauncher.cork()
  const late = double(2)
  await n8n.logged(/took too long to acknowledge/)
  expect(launcher.count(/offer to be accepted/), "standing offers before the drop").toBe(2)
  await sleep(1000)
  toLauncher.uncork()
  expect(await late).toEqual({ doubled: 4 })

  for (const n of [3, 4]) {
    await until("the runner's end", () => childrenOf(launcher.child.pid).length === 0)
    await sleep(6000) // The short offers that follow an exit would hide a standing one that is missing.
    expect(await Promise.race([double(n), sleep(20_000, "no answer")])).toEqual({ doubled: 2 * n })
  }
})
