import { readFileSync, rmSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { until } from "../../scripts/lib/processes.mjs"
import { MAIN, ROOT } from "../../scripts/lib/project.mjs"
import { test } from "../support/rig.js"

test("refusals, a reset and garbage are each explained and survived", async ({ rig }) => {
  Object.assign(rig.broker.sabotage, { health: [503], auth: [429], upgrade: [404] })
  await rig.launch()
  for (const harm of [({ socket }) => socket.resetAndDestroy(), (client) => client.send("{")]) {
    const { client } = await rig.offer()
    harm(client)
    await until("the offer's end", () => rig.broker.standingOffer()?.client !== client)
  }
  await rig.serve()
  expect(rig.output.stdout).toMatch(/WARN.*HTTP 503.*WARN.*HTTP 429.*WARN.*HTTP 404.*WARN.*closed.*WARN.*garbled/s)
})

test("a connection that stops answering pings is replaced", async ({ rig }) => {
  await rig.launch({ env: { N8N_RUNNERS_LAUNCHER_BROKER_PING_INTERVAL_MS: "200" } })
  const { client } = await rig.offer()
  let pings = 0
  client.on("ping", () => pings++)
  await until("five answered pings", () => pings >= 5)
  client.pause()
  await until("another offer", () => rig.broker.offers.some((offer) => offer.client !== client))
  expect(rig.output.stdout).toMatch(/WARN .*two pings went unanswered/)
})

test("/readyz names each type's state and reason", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry(), await rig.entry({ type: "python" }, { command: "/no/python" })] })
  await rig.logged(/offer to be accepted/)
  expect(JSON.parse((await rig.answer("/readyz", 503)).body)).toEqual({
    status: "not ready",
    runners: {
      javascript: { ready: true, state: "offering", reason: "waiting for a task" },
      python: { ready: false, state: "unavailable", reason: expect.stringContaining("/no/python does not exist") },
    },
  })
})

test("a crash loop shows its cause once, and mends when the cause is gone", async ({ rig }) => {
  const broken = rig.write("broken", "")
  const prelude = `if (require("fs").existsSync("broken")) require("libfoo")`
  await rig.launch({ entries: [await rig.entry({ prelude })] })
  const task = rig.broker.submit()
  await rig.logged(/ERROR \[launcher:js\] Runner is in a crash loop.*exit code 1.*Cannot find module 'libfoo'/)
  expect((await rig.answer("/readyz", 503)).body).not.toContain("libfoo")
  rmSync(broken)
  await rig.result(task)
  await rig.answer("/readyz", 200)
  expect(rig.output.stderr.match(/crash loop/g)).toHaveLength(1)
})

test("a SIGKILL from outside is named as such, and is not blamed on memory", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ idleMs: 60_000 })] })
  const { pid } = await rig.serve()
  process.kill(pid, "SIGKILL")
  await rig.logged(
    new RegExp(`exited with error: signal SIGKILL \\(pid ${pid}, after [\\d.]+ s(?!.*memory).*did not send it`),
  )
  expect(rig.output.all).not.toMatch(/unresponsive/i)
})

test("a health port in use is fatal", async ({ rig }) => {
  await rig.launch({ env: { N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT: String(rig.broker.port) } })
  expect(await rig.exit()).toBe(1)
  expect(rig.output.stderr).toMatch(/already in use.*HEALTH_CHECK_PORT/)
})

test("the launcher exits 1 when no type can start", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({}, { workdir: "/no/where" })] })
  expect(await rig.exit()).toBe(1)
  expect(rig.output.stderr).toMatch(/\/no\/where does not exist.*No requested/s)
})

test("an exception outside any fiber is fatal, after an orderly stop", async ({ rig }) => {
  const bug = rig.write("bug.cjs", 'process.on("SIGUSR2", () => { throw new Error("planted") })')
  await rig.launch({ command: [process.execPath, "--require", bug, MAIN] })
  await rig.offer()
  rig.launcher.kill("SIGUSR2")
  expect(await rig.exit()).toBe(1)
  expect(rig.output.all).toMatch(/Stopping on a fatal error.*Stopped/s)
  expect(rig.output.stderr).toMatch(/ERROR \[launcher\] Bug in the launcher.*planted/)
})

test("a defect's trace names its place in src/, and only then is a source map read", async ({ rig }) => {
  const bug = rig.write(
    "bug.cjs",
    `const fs = require("fs"), { readFileSync } = fs
    fs.readFileSync = (path, ...rest) => (/\\.map$/.test(path) && console.log("map read"), readFileSync(path, ...rest))
    process.on("SIGUSR2", () => { Map.prototype[Symbol.iterator] = ((real) => function () {
      if (this.has("N8N_RUNNERS_GRANT_TOKEN")) throw new Error("planted")
      return real.call(this)
    })(Map.prototype[Symbol.iterator]); console.log("armed") })`,
  )
  await rig.launch({ command: [process.execPath, "--require", bug, MAIN] })
  await rig.offer()
  rig.launcher.kill("SIGUSR2")
  await rig.logged(/armed/)
  expect(rig.output.stdout).not.toContain("map read")
  rig.broker.submit()
  expect(await rig.exit()).toBe(1)
  const [, file, line] = /please report it: Error: planted .*?at (src\/\S+\.ts):(\d+):/.exec(rig.output.stderr)
  expect(readFileSync(join(ROOT, file), "utf8").split("\n")[line - 1]).toContain("[...env]")
})
