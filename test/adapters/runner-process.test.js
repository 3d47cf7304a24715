import { once } from "node:events"
import { mkdirSync } from "node:fs"
import { createServer } from "node:net"
import { join } from "node:path"
import { Effect, Either, Layer, Redacted } from "effect"
import { describe, expect, onTestFinished } from "vitest"
import { freePort, isAlive, until } from "../../scripts/lib/processes.mjs"
import { Config } from "../../src/config/Config.js"
import { clientLayer } from "../../src/lib/network.js"
import { locateCommand } from "../../src/runner/executable.js"
import { RunnerProcess } from "../../src/runner/RunnerProcess.js"
import { FakeLog, fakeConfig } from "../support/fakes/index.js"
import { entry } from "../support/host.js"
import { test } from "../support/rig.js"

/** Starts a real process, and closes its scope when `use` is done. */
async function withRunner(keys, use, env) {
  const port = `${await freePort()}`
  const entries = [entry({ workdir: "/", command: process.execPath, "health-check-server-port": port, ...keys })]
  const log = new FakeLog()
  const needs = Layer.mergeAll(fakeConfig({ entries, env }), log.layer, clientLayer)
  return Effect.all([RunnerProcess, Config]).pipe(
    Effect.flatMap(([{ start }, { runners }]) => start(runners[0], Redacted.make("the-grant"))),
    Effect.flatMap((handle) => Effect.promise(() => use(handle, log.runners))),
    Effect.scoped,
    Effect.merge,
    Effect.provide(Layer.provideMerge(RunnerProcess.layer, needs)),
    Effect.runPromise,
  )
}

const node = (source, ...args) => ({ args: ["-e", source, ...args] })
const run = Effect.runPromise
const ended = ({ exit, finish }) => run(Effect.zipRight(exit, finish))
const PORT = 'process.env.N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT, "127.0.0.1"'

describe("a runner process", () => {
  test("gets its arguments as they are, and its exit code and last words are kept", () =>
    withRunner(
      node("console.log(process.argv[1]); process.stderr.write('end'); process.exitCode = 3", "$HOME; *"),
      async (handle, logged) => {
        expect(await ended(handle)).toEqual({
          exit: { code: 3, signal: null },
          lastWords: { stream: "stderr", lines: ["end"] },
          causes: [],
        })
        expect(logged).toEqual({ debug: ["$HOME; *"], error: ["end"] })
      },
    ))

  test("can't get a token into the log", () =>
    withRunner(node("console.error(process.env.N8N_RUNNERS_GRANT_TOKEN, 'the-auth-token')"), async (handle, logged) => {
      await ended(handle)
      expect(logged.error).toEqual(["[hidden] [hidden]"])
    }))

  test("is dead, with its children, when its scope has closed", async () => {
    const source = "console.log(require('child_process').spawn('sleep', ['60']).pid); setInterval(() => {}, 1000)"
    const [pid, child] = await withRunner(node(source), async ({ pid }, logged) => [
      pid,
      await until("a pid", () => logged.debug[0]),
    ])
    expect(isAlive(pid)).toBe(false)
    await until("the child's death", () => !isAlive(child))
  })

  test("has ended even if a child that left its group holds its pipes", async () => {
    const source = `const child = require('child_process').spawn('sleep', ['60'], { detached: true, stdio: 'inherit' })
      console.log(child.pid); child.unref()`
    await withRunner(node(source), async (handle, logged) => {
      expect((await ended(handle)).exit).toEqual({ code: 0, signal: null })
      process.kill(Number(logged.debug[0]), "SIGKILL")
    })
  })

  test("is healthy when it answers without reading the request, as the Python runner does", () => {
    const source = `require("net").createServer({ pauseOnConnect: true }, (socket) =>
      socket.on("error", () => {}).write("HTTP/1.1 200 OK\\r\\n\\r\\nOK", () => socket.destroy())
    ).listen(${PORT}, () => console.log("up"))`
    return withRunner(node(source), async (handle, logged) => {
      await until("the server", () => logged.debug[0])
      expect(await run(Effect.validateAll(Array(50).fill(handle.checkHealth), (check) => check))).toHaveLength(50)
    })
  })

  test.for(["127.0.0.1", "::1"])("shows that it listens on %s, without a connection", (host) => {
    const source = `const server = require("net").createServer(() => process.exit(9)).on("error", () => console.log("no such address"))
    process.on("SIGUSR2", () => server.listen(process.env.N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT, "${host}"))
    setInterval(() => {}, 1000)
    console.log("waiting")`
    return withRunner(node(source), async (handle, logged) => {
      await until("the process", () => logged.debug[0])
      expect(await run(handle.isListening)).toBe(false)
      process.kill(handle.pid, "SIGUSR2")
      await until("the port", async () => logged.debug[1] ?? (await run(handle.isListening)))
      expect(await run(handle.groupLives)).toBe(true)
    })
  })

  test.for([
    ["the broker's port", 0],
    ["a proxy on another port", 1],
  ])("behind a script, shows its connection to %s, and the end of that", async ([, offset]) => {
    const server = createServer((socket) => socket.on("error", () => {}))
    const port = await freePort()
    await once(server.listen(port, "127.0.0.1"), "listening")
    onTestFinished(() => server.close())
    const accepted = once(server, "connection")
    const source = `require("net").connect(${port}, "127.0.0.1").on("error", () => {}); setInterval(() => {}, 1000)`
    await withRunner(
      { command: "/bin/sh", args: ["-c", '"$0" -e "$1"; :', process.execPath, source] },
      async ({ connection }) => {
        const [socket] = await accepted
        expect(await run(connection)).toBe("connected")
        socket.destroy()
        await until("its end", async () => (await run(connection)) === "absent")
      },
      { N8N_RUNNERS_TASK_BROKER_URI: `http://127.0.0.1:${port + offset}` },
    )
  })

  test("is unhealthy while its port is closed", () =>
    withRunner(node("setInterval(() => {}, 1000)"), async (handle) => {
      expect(await run(Effect.flip(handle.checkHealth))).toMatchObject({
        cause: expect.stringContaining("ECONNREFUSED"),
        isClosed: true,
        isSilent: false,
        isHeldUp: false,
      })
    }))

  test("that can't be spawned is an error, not a defect", async ({ rig }) => {
    const command = rig.write("script", "#!/no/such/interpreter\n", { mode: 0o755 })
    expect((await withRunner({ command })).problem).toMatch(/script could not be started \(ENOENT\).*interpreter/)
    expect((await withRunner({ args: ["x".repeat(200_000)] })).problem).toMatch(/E2BIG/)
  })
})

test("a relative command starts from the workdir, and a bare one is found on the launcher's PATH", ({ rig }) => {
  const workdir = rig.folder
  const bin = join(rig.folder, "bin")
  const tool = rig.write("bin/tool", "", { mode: 0o755 })
  rig.write("bin/text", "")
  mkdirSync(join(workdir, "tool"))
  const locate = (command, at = workdir) =>
    Either.getOrElse(locateCommand({ command, workdir: at }, `${workdir}:${bin}`), ({ problem }) => problem)
  expect(locate("bin/tool")).toEqual(tool)
  expect(locate("tool")).toEqual(tool)
  expect(locate("other")).toMatch(/not on the launcher's PATH/)
  expect(locate("tool --flag")).toMatch(/arguments in "args"/)
  expect(locate("bin/text")).toMatch(/lacks execute permission/)
  expect(locate("./bin")).toMatch(/is not a file/)
  expect(locate("bin/tool/below")).toMatch(/does not exist/)
  expect(locate("tool", tool)).toMatch(/workdir .* is not a directory/)
})
