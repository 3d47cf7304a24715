import { execFileSync } from "node:child_process"
import { closeSync, openSync, rmSync } from "node:fs"
import { describe, expect } from "vitest"
import { until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { HAS_NAMESPACES } from "../support/machine.js"
import { expectNoTrouble } from "../support/remedies.js"
import { test } from "../support/rig.js"

const BROKERS = "N8N_RUNNERS_LAUNCHER_BROKERS"

describe.runIf(HAS_NAMESPACES)("with a name for several workers", () => {
  async function twoWorkers(rig) {
    const workers = [await rig.worker(), await rig.worker()]
    rig.list(workers)
    return workers
  }

  test("the warning on a single broker's URI gives a list that serves them all", async ({ rig }) => {
    const workers = await twoWorkers(rig)
    const single = { [BROKERS]: undefined, N8N_RUNNERS_TASK_BROKER_URI: `http://worker:${rig.broker.port}` }
    await rig.launchForWorkers({ env: single, args: ["--check", "javascript"] })
    expect(await rig.exit()).toBe(0)
    const [, advised] = await rig.logged(/BROKERS=(\S+) in place of/)

    const entries = [await rig.entry({ prelude: 'console.log("its own words")' })]
    await rig.launchForWorkers({ entries, env: { [BROKERS]: advised, N8N_RUNNERS_LAUNCHER_LOG_LEVEL: "debug" } })
    for (const worker of workers) {
      expect((await rig.result(worker.submit())).env.N8N_RUNNERS_TASK_BROKER_URI).toBe(`http://${worker.address}`)
      expect(rig.output.all).toContain(`[launcher:js] [${worker.address}] Started runner`)
      expect(rig.output.all).toContain(`[runner:js] [${worker.address}] its own words`)
    }
    expectNoTrouble(rig)
  })

  test("--check lists each name's addresses, and tries each", async ({ rig }) => {
    const [good, bad] = await twoWorkers(rig)
    const check = async (env) => {
      await rig.launchForWorkers({ env, args: ["--check", "javascript"] })
      return { exitCode: await rig.exit(), report: rig.output.all.replace(/ +/g, " ") }
    }
    expect(await check()).toEqual({
      exitCode: 0,
      report: expect.stringContaining(`${[good.address, bad.address].sort().join(", ")}\n`),
    })
    bad.authToken = "another"
    const { exitCode, report } = await check({ [BROKERS]: `worker:${good.port},typo` })
    expect(exitCode).toBe(1)
    for (const part of [
      `${good.address} ok, auth token ok`,
      `${bad.address} ok, auth token FAILED`,
      "The name typo gives no address",
    ]) {
      expect(report).toContain(part)
    }
  })

  /** Opening a pipe that nobody writes to never ends. */
  function withHangingLookUps(rig, env) {
    rmSync(rig.names.hosts)
    execFileSync("mkfifo", [rig.names.hosts])
    return { command: [...rig.names.wrapper, rig.node, MAIN], env }
  }

  /** Node's exit waits for look-ups, so this lets them end until the launcher has gone. It gives the exit code. */
  async function exitOnceLookUpsEnd(rig) {
    const releasing = setInterval(() => closeSync(openSync(rig.names.hosts, "r+")), 20)
    return rig.exit().finally(() => clearInterval(releasing))
  }

  test("look-ups that hang hold up no task, and no runner's stop", async ({ rig }) => {
    await rig.launchForWorkers(withHangingLookUps(rig, { [BROKERS]: `a,b,c,d,e,${rig.broker.address}` }))
    expect(await rig.serve("javascript", { n: 21 })).toMatchObject({ doubled: 42 })
    rig.launcher.kill("SIGTERM")
    await rig.broker.drain()
    await until("the runner's end", () => rig.survivors().length === 0)
    expect(await exitOnceLookUpsEnd(rig)).toBe(0)
    expect(rig.output.stderr).toBe("")
  })

  test("--check reports a look-up that hangs, and fails", async ({ rig }) => {
    await rig.launchForWorkers({ ...withHangingLookUps(rig, { [BROKERS]: "a" }), args: ["--check"] })
    await rig.logged(/can't be looked up \(ETIMEDOUT\)/)
    expect(await exitOnceLookUpsEnd(rig)).toBe(1)
  })

  test("the deadline ends every runner while a look-up hangs", async ({ rig }) => {
    const env = { [BROKERS]: `a,${rig.broker.address}`, N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: "1" }
    await rig.launchForWorkers({ ...withHangingLookUps(rig, env), entries: [await rig.entry({ clings: true })] })
    await rig.serve()
    rig.launcher.kill("SIGTERM")
    await rig.logged(/was killed with signal SIGKILL/)
    expect(rig.survivors()).toEqual([])
  })

  test("a request that runs out of time in its look-up has an unknown host, not a firewall", async ({ rig }) => {
    await rig.launch(withHangingLookUps(rig, { N8N_RUNNERS_TASK_BROKER_URI: "http://n8n:5679" }))
    expect((await rig.logged(/WARN .*/))[0]).toMatch(/unknown host.*Check the host name/)
  })
})
