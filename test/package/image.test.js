// No Docker engine is needed: this follows the Dockerfile by hand, into a root like that of the distroless image.
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { basename, join } from "node:path"
import { buildSync } from "esbuild"
import { afterAll, beforeAll, describe, expect, onTestFinished } from "vitest"
import { childrenOf, isAlive, signalIfThere, until } from "../../scripts/lib/processes.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"
import { SAMPLE_RUNNER } from "../../scripts/lib/rig.mjs"
import { nodeOf, outcomeOf, run } from "../support/commands.js"
import { AS_PID_1, HAS_NAMESPACES } from "../support/machine.js"
import { test } from "../support/rig.js"

const [header, buildStage, lastStage] = readFileSync(join(ROOT, "Dockerfile"), "utf8").split(/^(?=FROM )/m)
const instructions = (stage, name) => [...stage.matchAll(new RegExp(`^${name} (.*)`, "gm"))].map(([, rest]) => rest)

test("the last stage runs nothing, and leaves the image's user and entry point alone", () => {
  expect(lastStage.match(/^[A-Z]+/gm)).toEqual(["FROM", "COPY", "COPY", "HEALTHCHECK"])
})

test("the base image is an argument, whose default follows RUNNERS_TAG", () => {
  expect([instructions(header, "ARG").at(-1), instructions(lastStage, "FROM")[0]].join(" ")).toMatch(
    /^BASE_IMAGE=n8nio\/runners:\$\{RUNNERS_TAG\} \$\{BASE_IMAGE\}$/,
  )
})

describe.runIf(HAS_NAMESPACES)("in a read-only root with only Node, as uid 65532", () => {
  let scratch
  let root

  beforeAll(async () => {
    scratch = mkdtempSync(join(tmpdir(), "task-runner-launcher-image-"))
    root = join(scratch, "root")
    const workdir = join(scratch, instructions(buildStage, "WORKDIR")[0])
    for (const sources of instructions(buildStage, "COPY").map((line) => line.split(" "))) {
      const target = sources.pop()
      for (const source of sources) {
        cpSync(join(ROOT, source), join(workdir, target, target.endsWith("/") ? basename(source) : ""), {
          recursive: true,
        })
      }
    }
    for (const line of instructions(buildStage, "RUN")) await run(workdir, "sh", "-c", line)

    const node = await nodeOf(24)
    cpSync(node, join(root, "usr/local/bin/node"))
    for (const library of (await run(scratch, "ldd", node)).match(/\/\S+/g)) {
      cpSync(library, join(root, library), { dereference: true })
    }
    const outfile = join(root, "opt/runners/task-runner-javascript/dist/start.js")
    buildSync({ entryPoints: [SAMPLE_RUNNER], bundle: true, platform: "node", outfile, logLevel: "error" })
    for (const folder of ["home/runner", "etc"]) mkdirSync(join(root, folder), { recursive: true })
    for (const [, source, target] of instructions(lastStage, "COPY").map((line) => line.split(" "))) {
      cpSync(join(scratch, source), join(root, target), { recursive: true })
    }
    chmodSync(root, 0o755)
  })
  afterAll(() => rmSync(scratch, { recursive: true, force: true }))

  const inRoot = (...command) => {
    const script =
      'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec chroot --userspec=65532:65532 "$0" "$@"'
    return ["unshare", "--mount", "sh", "-c", script, root, ...command]
  }

  /** Starts the launcher for the built-in runner, and returns its pid once it has served a task. */
  async function serve(rig, wrapper) {
    const { "health-check-server-port": port } = await rig.entry()
    const file = { "task-runners": [{ "runner-type": "javascript", "health-check-server-port": port }] }
    writeFileSync(join(root, "etc/n8n-task-runners.json"), JSON.stringify(file))
    const command = [...wrapper, ...inRoot("/usr/local/bin/task-runner-launcher")]
    const { pid: outer } = await rig.launch({ command, env: { N8N_RUNNERS_CONFIG_PATH: undefined } })
    const pid = wrapper.length > 0 ? await until("the launcher", () => childrenOf(outer)[0]) : outer
    onTestFinished(() => signalIfThere(pid, "SIGKILL"))
    expect(await rig.serve("javascript", { n: 21 })).toMatchObject({ doubled: 42, cwd: "/home/runner" })
    return pid
  }

  test("as PID 1 it serves a task, passes its health check and stops on SIGTERM", async ({ rig }) => {
    const pid = await serve(rig, AS_PID_1)
    expect(readFileSync(`/proc/${pid}/status`, "utf8")).toMatch(/^Uid:\t65532\t.*^NSpid:[^\n]*\t1$/ms)
    expect(readFileSync(`/proc/${pid}/mounts`, "utf8")).toMatch(/^\S+ \/ \S+ ro\b[^\n]*\n$/)
    const healthCheck = JSON.parse(instructions(lastStage, "HEALTHCHECK")[0].split(" CMD ")[1])
    expect(await outcomeOf(inRoot(...healthCheck), { env: rig.env })).toEqual({ status: 0, output: "" })
    expect((await rig.get("/metrics")).status).toBe(200)

    process.kill(pid, "SIGTERM")
    await rig.logged(/Sent SIGTERM to the runner/)
    await rig.broker.drain()
    expect([await rig.exit(), rig.output.stderr]).toEqual([0, ""])
  })

  test("--trial runs as the last step of a build, with no n8n and no token", async () => {
    rmSync(join(root, "etc/n8n-task-runners.json"), { force: true })
    const [step] = instructions(readFileSync(join(ROOT, "docs/packages.md"), "utf8"), "RUN").slice(-1)
    const trial = (env) =>
      outcomeOf([...AS_PID_1, ...inRoot(...JSON.parse(step).filter((word) => word !== "python"))], {
        env: { PATH: process.env.PATH, ...env },
      })
    expect(await trial()).toEqual({ status: 0, output: expect.stringMatching(/boot time.*OK: 0 errors, 0 warnings/s) })
    expect(await trial({ NODE_FUNCTION_ALLOW_EXTERNAL: "dayjs" })).toEqual({
      status: 1,
      output: expect.stringMatching(/"dayjs" is not installed.*\/opt\/runners\/task-runner-javascript\/node_modules/),
    })
  })

  test("under an init, with no shell for a watchdog, SIGKILL on it still ends its runner", async ({ rig }) => {
    const pid = await serve(rig, [])
    const children = childrenOf(pid)
    expect(children).toHaveLength(2)
    process.kill(pid, "SIGKILL")
    await until("the end of the runner and the watchdog", () => !children.some(isAlive), 10_000)
  })
})
