// Advice on addresses, followed with the real n8n. It listens on every interface here, so the tests run only in a
// network of their own, which has loopback alone.
import { existsSync, readFileSync } from "node:fs"
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest"
import { Deployment } from "../../scripts/lib/n8n.mjs"

describe.runIf(process.env.ISOLATED)("in a network of its own", () => {
  const deployment = new Deployment()
  const hasIpv6 = existsSync("/proc/net/if_inet6") && /^0{31}1 /m.test(readFileSync("/proc/net/if_inet6", "utf8"))
  const n8nOn = (address) => deployment.n8n("start", 5679, { N8N_RUNNERS_BROKER_LISTEN_ADDRESS: address })
  const launcherFor = (uri, awaits) => deployment.launcher(5679, { env: { N8N_RUNNERS_TASK_BROKER_URI: uri }, awaits })
  const expectResult = async () => expect(await deployment.call("double", { n: 21 })).toEqual({ doubled: 42 })

  beforeAll(() => deployment.prepare())
  afterEach(async ({ task }) => {
    if (task.result.state === "fail") console.error(deployment.logs)
    for (const service of deployment.services.splice(0)) await service.stop("SIGKILL")
  })
  afterAll(() => deployment.close())

  test.for([["http://127.0.0.2:5679", "127.0.0.1"], ...(hasIpv6 ? [["http://[::1]:5679", "0.0.0.0"]] : [])])(
    "%s, refused by an n8n on %s, is served once n8n listens where the warning says",
    async ([uri, address]) => {
      const n8n = await n8nOn(address)
      const launcher = await launcherFor(uri, /LISTEN_ADDRESS=\S+ /)
      await n8n.stop()
      await n8nOn(/LISTEN_ADDRESS=(\S+) /.exec(launcher.output.all)[1])
      await expectResult()
    },
  )

  test("an unknown host, a missing port and the editor's port are each named, and the right address serves", async () => {
    await n8nOn("127.0.0.1")
    for (const [uri, advice] of [
      ["http://n8n.invalid:5679", /unknown host.*Check the host name/],
      ["http://localhost", /has no port. Add the broker's, which is 5679/],
      [`http://localhost:${deployment.port}`, /broker's port \(5679 by default\), not at the editor's/],
    ]) {
      await (await launcherFor(uri, advice)).stop("SIGKILL")
    }
    await launcherFor("http://localhost:5679")
    await expectResult()
  })
})
