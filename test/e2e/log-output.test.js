import { expect } from "vitest"
import { sleep, until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { test } from "../support/rig.js"

const LINES = 100_000

/** A runner that first prints numbered lines as fast as they are taken. */
const noisy = (rig, stream = "stderr") =>
  rig.entry({
    prelude: `module.exports = (async () => {
      for (let n = 1; n <= ${LINES}; n++) {
        if (!process.${stream}.write("line " + n + " " + "-".repeat(40) + "\\n")) await require("events").once(process.${stream}, "drain")
      }
    })()`,
  })

const numbers = (text) => [...text.matchAll(/\[runner:js\] line (\d+) -{40}$/gm)].map(([, n]) => Number(n))
const lastLine = (rig) => until("the last line", () => rig.output.all.slice(-20_000).includes(`line ${LINES} `))

test("buffer: a stalled reader holds up nobody, then gets the newest lines and the count of the rest", async ({
  rig,
}) => {
  await rig.launch({ entries: [await noisy(rig)], env: { N8N_RUNNERS_LAUNCHER_LOG_BUFFER_SIZE: "100" } })
  rig.launcher.stderr.pause()
  await rig.serve()
  await rig.offer()
  expect((await rig.get("/healthz")).status).toBe(200)
  rig.launcher.stderr.resume()
  await lastLine(rig)
  await rig.logged(/WARN .*dropped \d+ lines/)
  const kept = numbers(rig.output.stderr)
  const dropped = [...rig.output.stdout.matchAll(/dropped (\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0)
  expect((await rig.get("/metrics")).body).toContain(`dropped_total{runner_type="javascript"} ${dropped}\n`)
  expect(kept.length + dropped).toEqual(LINES)
  expect(kept.at(-100)).toEqual(LINES - 99)
})

test("block: a stalled reader holds up the runner alone, and then gets every line", async ({ rig }) => {
  const env = {
    N8N_RUNNERS_LAUNCHER_LOG_BACKPRESSURE: "block",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "0",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "1500",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "2",
  }
  await rig.launch({ entries: [await noisy(rig)], env })
  rig.launcher.stderr.pause()
  const task = rig.broker.submit()
  await rig.logged(/Started runner/)
  await sleep(3500) // two health checks, which do not count
  expect(task.state).toBe("queued")
  expect(rig.survivors()).toHaveLength(1)
  expect((await rig.get("/healthz")).status).toBe(200)
  rig.launcher.stderr.resume()
  await rig.result(task)
  await lastLine(rig)
  expect(numbers(rig.output.stderr)).toEqual(Array.from({ length: LINES }, (_, index) => index + 1))
})

test("a reader that keeps up loses nothing, even with both streams in one pipe", async ({ rig }) => {
  const command = ["sh", "-c", 'exec "$@" 2>&1', "sh", process.execPath, MAIN]
  await rig.launch({ command, entries: [await noisy(rig, "stdout")], env: { N8N_RUNNERS_LAUNCHER_LOG_LEVEL: "debug" } })
  await rig.serve()
  await lastLine(rig)
  expect(numbers(rig.output.stdout)).toHaveLength(LINES)
})

test.for(["destroy", "pause"])(
  "after %s on both log pipes the launcher still serves and exits",
  async (harm, { rig }) => {
    await rig.launch({ entries: [await noisy(rig)] })
    rig.launcher.stdout[harm]()
    rig.launcher.stderr[harm]()
    await rig.serve()
    await rig.offer()
    rig.launcher.kill("SIGINT")
    await until("the exit", () => rig.launcher.exitCode !== null)
    expect(rig.launcher.exitCode).toBe(0)
  },
)

// `script` gives the launcher a terminal, and hangs it up when it is killed.
const onTerminal = ["script", "--quiet", "--command", `exec '${process.execPath}' '${MAIN}' javascript`, "/dev/null"]

test.for([
  [{}, true],
  [{ NO_COLOR: "1" }, false],
])("on a terminal with %j, colour is %s", async ([env, coloured], { rig }) => {
  await rig.launch({ command: onTerminal, args: [], env })
  await rig.logged(/offer to be accepted/)
  expect(rig.output.all.includes("\x1b[")).toBe(coloured)
})

test("a terminal that is not read does not freeze the launcher", async ({ rig }) => {
  await rig.launch({ command: onTerminal, args: [], entries: [await noisy(rig)] })
  rig.launcher.stdout.pause()
  await rig.serve()
  expect((await rig.get("/healthz")).status).toBe(200)
})
