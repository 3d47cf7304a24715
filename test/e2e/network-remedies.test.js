// Advice on what lies between the launcher and the broker: the trouble gets it, and following it ends the trouble.
import { once } from "node:events"
import { connect, createServer } from "node:net"
import { expect, onTestFinished } from "vitest"
import { freePort, sleep, until } from "../../scripts/lib/processes.mjs"
import { StandInBroker } from "../../scripts/stand-ins/broker.mjs"
import { advised, expectNoTrouble, restart } from "../support/remedies.js"
import { test } from "../support/rig.js"

/** Puts a proxy before the broker, and starts the launcher behind it. A test changes the proxy's habits as it goes. */
async function launchBehind(rig, habits, env) {
  const proxy = { target: () => rig.broker.port, request: (text) => text, answer: (text) => text, ...habits }
  const sockets = new Set()
  const server = createServer((near) => {
    const far = connect(proxy.target(), "127.0.0.1")
    for (const [from, to, rewrite] of [
      [near, far, "request"],
      [far, near, "answer"],
    ]) {
      sockets.add(from.setEncoding("latin1"))
      from.on("data", (text) => to.write(proxy[rewrite](text), "latin1"))
      from.on("error", () => {}).on("close", () => to.end())
    }
    if (proxy.idleMs) near.setTimeout(proxy.idleMs, () => near.destroy())
  })
  await once(server.listen(await freePort(), "127.0.0.1"), "listening")
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  await rig.launch({ env: { N8N_RUNNERS_TASK_BROKER_URI: `http://127.0.0.1:${server.address().port}`, ...env } })
  return proxy
}

test.for([
  ["drops every packet", "request", () => "", /timed out.*any firewall/],
  [
    "drops the Authorization header",
    "request",
    (text) => text.replace(/^authorization:.*\r\n/im, ""),
    /pass the `Auth/,
  ],
  ["alters frames", "answer", (text) => text.replace('{"type":"broker:', '<"type":"broker:'), /no proxy alters/],
  ["has no upstream", "answer", (text) => text.replace("200 OK", "502 No"), /HTTP 502.*a proxy is in the way/],
])("a proxy that %s is suspected, and mending it ends that with no restart", async ([, way, harm, advice], { rig }) => {
  const proxy = await launchBehind(rig, { [way]: harm })
  await advised(rig, advice)
  proxy[way] = (text) => text
  expect(await rig.serve("javascript", { n: 21 })).toMatchObject({ doubled: 42 })
})

test("a load balancer is suspected, and one broker ends it", async ({ rig }) => {
  const other = Object.assign(new StandInBroker(), { authToken: rig.broker.authToken })
  await other.listen(await freePort())
  onTestFinished(() => other.crash())
  let turn = 0
  await launchBehind(rig, { target: () => [rig.broker, other][turn++ % 2].port })
  await rig.logged(/refused its own grant.*not a load balancer/)
  await restart(rig)
  await rig.serve()
  expectNoTrouble(rig)
})

test("a proxy's idle timeout is suspected, and one over the ping interval ends it", async ({ rig }) => {
  const proxy = await launchBehind(rig, { idleMs: 300 }, { N8N_RUNNERS_LAUNCHER_BROKER_PING_INTERVAL_MS: "600" })
  await advised(rig, /WARN .*no proxy .*closes idle connections/)
  proxy.idleMs = 5000
  const earlier = rig.broker.clients
  const client = await until("a new connection", () => rig.broker.clients.find((open) => !earlier.includes(open)))
  let pings = 0
  client.on("ping", () => pings++)
  await until("three pings on it", () => pings >= 3)
  expect(rig.broker.standingOffer().client).toBe(client)
})

test("the rate limit is named, and fewer types end it", async ({ rig }) => {
  const entries = await Promise.all([..."abcdefgh"].map((type) => rig.entry({ type })))
  await rig.launch({ entries })
  await rig.logged(/HTTP 429.*attach fewer launchers or runner types/)
  for (const type of "abcdefgh") await rig.offer(type)
  await sleep(1000) // for the broker to forget those requests
  await restart(rig, { entries: entries.slice(0, 2) })
  await rig.serve("b")
  expectNoTrouble(rig)
})
