// The launcher's image by itself, beside one n8n from compose.yaml.
import { createHash } from "node:crypto"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest"
import { parse } from "yaml"
import { BUILD, IMAGE, REGISTRY_PORT } from "../../scripts/containers/images.mjs"
import { childrenOf, isAlive, until } from "../../scripts/lib/processes.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"
import { outcomeOf, run } from "../support/commands.js"
import { Compose, Editor, folderWith, follow, logged, logOf, podman, TOKEN } from "../support/containers.js"

const compose = new Compose("compose.yaml", ["n8n"])
const editor = new Editor()
const NAME = "sidecar"
const COMMAND = "/usr/local/bin/task-runner-launcher"
const HARDENED = ["--read-only", "--cap-drop=ALL", "--security-opt=no-new-privileges"]

const exampleIn = (page, language) =>
  new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "s").exec(readFileSync(join(ROOT, "docs", page), "utf8"))[1]

const start = (...args) =>
  podman(
    "run",
    "--detach",
    `--name=${NAME}`,
    "--network=test_default",
    `--env=N8N_RUNNERS_AUTH_TOKEN=${TOKEN}`,
    "--env=N8N_RUNNERS_TASK_BROKER_URI=http://n8n:5679",
    ...args,
  )
const pidOf = async () => Number(await podman("inspect", "--format={{.State.Pid}}", NAME))

/** A runner whose cache does not fit would have warned of it. */
async function expectBootFromCache() {
  expect(await podman("exec", NAME, COMMAND, "--check", "javascript")).toMatch(/boot cache +used/)
  expect(await logOf(NAME)).not.toContain("boot cache")
}

beforeAll(async () => {
  await compose.up("n8n")
  await editor.publish()
})
afterEach(async ({ task }) => {
  if (task.result.state === "fail") console.error(await logOf(NAME))
  await podman("rm", "--force", "--ignore", "--time=0", NAME)
})
afterAll((suite) => compose.clear(suite))

test("the build's context leaves out all that the Dockerfile does not copy", async () => {
  const file = join(
    folderWith({ Dockerfile: "FROM node:24-slim\nCOPY . /sent\nRUN cd /sent && echo sent: .[a-z]* *" }),
    "Dockerfile",
  )
  expect((await outcomeOf([...BUILD, "--file", file, ROOT])).output).toMatch(
    /^sent: .\[a-z]\* LICENSE package-lock.json package.json scripts src tsconfig.json$/m,
  )
})

describe("as n8n's hardening guide has it", () => {
  test("it serves as PID 1 with no shell, uid 65532, a read-only root and no capabilities", async () => {
    await start(...HARDENED, "--env=N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT=5", `${IMAGE}-distroless`, "javascript")
    expect(await editor.call("double", { n: 21 })).toEqual({ doubled: 42 })
    const proc = async (name) => readFileSync(`/proc/${await pidOf()}/${name}`, "utf8")
    expect(await proc("status")).toMatch(/^Uid:\t65532\t.*^NSpid:[^\n]*\t1$.*^CapBnd:\t0+$/ms)
    expect(await proc("mounts")).toMatch(/^\S+ \/ \S+ ro\b/m)
    expect((await outcomeOf(["podman", "exec", NAME, "/bin/sh", "-c", ":"])).output).toMatch(/not found|No such file/)
    await podman("healthcheck", "run", NAME)
    await expectBootFromCache()
    await logged(NAME, /exited on idle timeout/)
    const end = await follow(NAME)
    await podman("kill", "--signal=SIGINT", NAME)
    expect(await end()).toEqual({ code: 0, log: expect.not.stringMatching(/WARN|ERROR/) })
  })

  test("with no shell for a watchdog, SIGKILL on the launcher still ends its runner", async () => {
    const parent = `require("child_process").spawn("${COMMAND}", ["javascript"], { stdio: "inherit" }); setInterval(() => {}, 1000)`
    await start(...HARDENED, "--entrypoint=node", `${IMAGE}-distroless`, "-e", parent)
    await editor.call("double", { n: 21 })
    const [launcher] = childrenOf(await pidOf())
    const children = childrenOf(launcher)
    expect(children).toHaveLength(2)
    process.kill(launcher, "SIGKILL")
    await until("the end of the runner and the watchdog", () => !children.some(isAlive), 10_000)
  })
})

test("the image builds on a base whose runner can't start, and keeps that base's user", async () => {
  const Dockerfile = `FROM n8nio/runners:${IMAGE.split(":")[1]}\nENV N8N_RUNNERS_CONFIG_PATH=/absent.json\nUSER 4711`
  await outcomeOf([...BUILD, "--tag=broken-base", folderWith({ Dockerfile })])
  expect(await outcomeOf([...BUILD, "--tag=unprepared", "--build-arg=BASE_IMAGE=localhost/broken-base", ROOT])).toEqual(
    {
      status: 0,
      output: expect.stringContaining("FAILED: 1 error"),
    },
  )
  expect(await podman("inspect", "--format={{.Config.User}}", "unprepared")).toBe("4711")
})

describe("adding packages", () => {
  /** The name that the page uses. */
  const PACKAGE = "dayjs"
  const manifest = { name: PACKAGE, version: "1.0.0" }
  const files = (folder) => ({
    [`${folder}/package.json`]: JSON.stringify(manifest),
    [`${folder}/index.js`]: 'exports.join = (...words) => words.join(" and ")',
  })
  const expectUsable = async () => expect(await editor.call("module", { name: PACKAGE })).toEqual({ joined: "a and b" })
  const build = (Dockerfile, others) => outcomeOf([...BUILD, "--tag=extended", folderWith({ Dockerfile, ...others })])

  async function servePackage() {
    const folder = folderWith(files("package"))
    await run(folder, "tar", "-czf", "package.tgz", "package")
    const tarball = readFileSync(join(folder, "package.tgz"))
    const dist = {
      tarball: `http://127.0.0.1:${REGISTRY_PORT}/package.tgz`,
      integrity: `sha512-${createHash("sha512").update(tarball).digest("base64")}`,
    }
    const index = JSON.stringify({
      name: PACKAGE,
      "dist-tags": { latest: "1.0.0" },
      versions: { "1.0.0": { ...manifest, dist } },
    })
    const server = createServer(({ url }, response) => response.end(url.endsWith(".tgz") ? tarball : index))
    await once(server.listen(REGISTRY_PORT, "127.0.0.1"), "listening")
    onTestFinished(() => server.close())
  }

  test("the page's Dockerfile builds, a Code node can use the package, and the runner its boot cache", async () => {
    await servePackage()
    expect(await build(exampleIn("packages.md", "dockerfile"))).toEqual({
      status: 0,
      output: expect.stringContaining("OK: 0 errors, 0 warnings"),
    })
    await start(...HARDENED, "--user=4711", "extended", "javascript")
    await expectUsable()
    await expectBootFromCache()
  })

  test("the community chart's image loads the chart's modules, and keeps moment", async () => {
    const Dockerfile = readFileSync(join(ROOT, "docs/deploy/helm-community.Dockerfile"), "utf8")
    const command = { "helm-community.cjs": readFileSync(join(ROOT, "docs/deploy/helm-community.cjs")) }
    expect(await build(Dockerfile, command)).toMatchObject({ status: 0 })
    const fromChart = [
      `--volume=${folderWith(files(`node_modules/${PACKAGE}`))}/node_modules:/home/node/.n8n/node_modules:ro`,
      "--env=NODE_FUNCTION_ALLOW_BUILTIN=path",
      `--env=NODE_FUNCTION_ALLOW_EXTERNAL=${PACKAGE}`,
    ]
    await start(...fromChart, "extended")
    expect(await editor.call("module")).toEqual({ joined: "a/b" })
    await expectUsable()
    expect(await logOf(NAME)).toContain(`BUILTIN=crypto,path NODE_FUNCTION_ALLOW_EXTERNAL=moment,${PACKAGE}`)
  })

  test("the page's Dockerfile fails at --trial without the package", async () => {
    const { status, output } = await build(exampleIn("packages.md", "dockerfile").replace(/^RUN .*pnpm add.*/m, ""))
    expect(status !== 0).toBe(true)
    expect(output).toMatch(/"dayjs" is not installed.*at STEP .*--trial/s)
  })

  test("the page's mounted folder works with no build", async () => {
    const { volumes, environment } = parse(exampleIn("packages.md", "yaml")).services.launcher
    const folder = folderWith(files(`packages/node_modules/${PACKAGE}`))
    await start(
      ...volumes.map((volume) => `--volume=${join(folder, volume)}`),
      ...Object.entries(environment).map(([name, value]) => `--env=${name}=${value}`),
      IMAGE,
    )
    await expectUsable()
    expect(await logOf(NAME)).not.toMatch(/WARN|ERROR/)
  })
})
