// What the preload is for, on each published n8n.
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest"
import { N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { Deployment } from "../../scripts/lib/n8n.mjs"
import { freePort, sleep } from "../../scripts/lib/processes.mjs"
import { underTraffic } from "../../scripts/lib/traffic.mjs"

const FAILED = { message: "Error in workflow" }
const namesOf = (workflow) => `workflow "${workflow}" \\(id ${workflow}0+\\), node "Code", execution \\d+`

describe.each(N8N_VERSIONS)("with n8n %s", (version) => {
  const deployment = new Deployment(version)
  const double = (query) => deployment.call("double", { n: 21, ...query })
  let brokerPort
  let launcher

  const start = async (env, keys) => {
    launcher = await deployment.launcher(brokerPort, { env, keys })
  }

  beforeAll(async () => {
    brokerPort = await freePort()
    await deployment.prepare()
    await deployment.n8n("start", brokerPort)
  })
  afterEach(async ({ task }) => {
    if (task.result.state === "fail") console.error(deployment.logs.slice(-6000))
    launcher.child.kill("SIGINT")
    await launcher.stop("SIGTERM")
  })
  afterAll(() => deployment.close())

  test("the first launch serves, and its health checks do it no harm", async () => {
    await start({ N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "500" })
    expect(await double({ ms: 5000 })).toEqual({ doubled: 42 })
    expect(launcher.count(/Started runner/)).toBe(1)
    expect(launcher.count(/WARN|ERROR/)).toBe(0)
    expect(await launcher.get("/metrics")).toContain('tasks_total{runner_type="javascript",outcome="success"} 1\n')
  })

  test.for([
    ["timer", FAILED, "its task has failed", "nobody catches this"],
    ["immediate", FAILED, "its task has failed", "nobody catches this"],
    ["late", { survived: "late" }, "after it had returned", "nobody catches this"],
    ["reject", { survived: "reject" }, "did not await", "nobody awaits this"],
    ["request", { survived: "request" }, "did not await", "ECONNREFUSED|refused"],
  ])("the mistake %s is named with its text, and fails no other task", async ([kind, answer, what, text]) => {
    await start()
    await double()
    const bystander = double({ ms: 2500 })
    await sleep(300)
    expect(await deployment.call("careless", { kind })).toEqual(answer)
    expect(await bystander).toEqual({ doubled: 42 })
    expect(launcher.output.all).toMatch(new RegExp(`WARN .*${what}.*${namesOf("careless")}.*(${text})`))
    expect(launcher.count(/exited with error/)).toBe(0)
  })

  test("a heap error is named, ahead of its neighbour", async () => {
    await start({}, { "env-overrides": { NODE_OPTIONS: "--max-old-space-size=256" } })
    await double()
    const neighbour = double({ ms: 20_000 })
    await sleep(500)
    expect(await Promise.all([deployment.call("careless", { kind: "heap" }), neighbour])).toEqual([FAILED, FAILED])
    await launcher.logged(/exited with error/)
    expect(launcher.output.all).toMatch(new RegExp(`exited with error.*${namesOf("careless")}; ${namesOf("double")}`))
  })

  test("an endless loop is named after 10 s, and again when its runner is killed", async () => {
    await start({ N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "1" })
    expect(await double({ spin: 1e9 })).toEqual(FAILED)
    await launcher.logged(/was terminated/)
    expect(launcher.output.all).toMatch(new RegExp(`blocked for 10 s.*${namesOf("double")}`))
    expect(launcher.output.all).toMatch(new RegExp(`was terminated.*${namesOf("double")}`))
  })

  test("a timeout is named", async () => {
    await start({ N8N_RUNNERS_TASK_TIMEOUT: "1" })
    expect(await double({ ms: 5000 })).toEqual(FAILED)
    await launcher.logged(/A task timed out/)
    expect(launcher.output.all.match(/WARN .*/g)).toEqual([expect.stringMatching(`timed out.*${namesOf("double")}`)])
  })

  test("ten tasks at once that each compute for 8 s all succeed", async () => {
    await start()
    const answers = await Promise.all(Array.from({ length: 10 }, () => double({ spin: 8000 })))
    expect(answers).toEqual(Array(10).fill({ doubled: 42 }))
  })

  const restart = async (signal) => {
    const exitCode = await launcher.stop(signal)
    const troubles = launcher.output.all.match(/(WARN|ERROR).*/g) ?? []
    await start()
    return { exitCode, troubles }
  }

  test.for(["SIGINT", "SIGTERM"])("a restart on %s under traffic fails no execution", async (signal) => {
    await start()
    const outcome = await underTraffic(deployment, 5000, () => restart(signal))
    expect(outcome).toMatchObject({ failed: 0, result: { exitCode: 0 } })
    expect(outcome.result.troubles.filter((line) => !line.includes("have been waiting"))).toEqual([])
  })

  test("twenty retirements under traffic fail no task", async () => {
    await start()
    const retireOften = async () => {
      for (let retirement = 0; retirement < 20; retirement++) {
        await double()
        const retiring = launcher
        expect(await restart("SIGINT")).toMatchObject({ exitCode: 0 })
        expect(retiring.count(/Runner stopped with exit code 0/)).toBeGreaterThan(0)
      }
    }
    expect(await underTraffic(deployment, 400, retireOften)).toMatchObject({ failed: 0 })
  })
})
