import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { parse, parseAllDocuments } from "yaml"
import { N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { MAIN, ROOT } from "../../scripts/lib/project.mjs"
import { STOCK_ENTRIES } from "../../scripts/stand-ins/stockFile.mjs"
import { ALLOW_LISTS } from "../../src/config/variables/stockVariables.js"
import { VARIABLES } from "../../src/config/variables/variables.js"
import { stopDeadlineMs } from "../../src/domain/stopStages.js"
import { outcomeOf } from "../support/commands.js"
import { configure, settingsOf } from "../support/host.js"
import { canRun, HAS_PROMTOOL } from "../support/machine.js"
import { test } from "../support/rig.js"

const pathOf = (name) => join(ROOT, "docs/deploy", name)
const read = (name) => readFileSync(pathOf(name), "utf8")
const DEADLINE_S = stopDeadlineMs(settingsOf()) / 1000
const OWN_VARIABLES = Object.values(VARIABLES).map(({ name }) => name)

test.for([
  ["compose.yaml", "n8n"],
  ["compose.queue.yaml", "worker"],
])("in %s, the launcher agrees with its %s", ([name, broker]) => {
  const file = parse(read(name), { merge: true })
  const { environment, stop_grace_period: grace } = file.services.launcher
  expect([...OWN_VARIABLES, "GENERIC_TIMEZONE"]).toEqual(expect.arrayContaining(Object.keys(environment)))
  const { N8N_RUNNERS_AUTH_TOKEN, GENERIC_TIMEZONE = "unset" } = environment
  expect(file.services[broker].environment).toMatchObject({ N8N_RUNNERS_AUTH_TOKEN, GENERIC_TIMEZONE })
  expect(Number.parseInt(grace, 10)).toBeGreaterThan(DEADLINE_S)
})

const workerPod = () => parseAllDocuments(read("kubernetes.yaml")).at(-1).toJS().spec.template.spec

test("the manifest's worker outwaits the launcher's deadline, and uses /readyz only as a startup probe", () => {
  const { terminationGracePeriodSeconds, containers } = workerPod()
  expect(terminationGracePeriodSeconds).toBeGreaterThan(DEADLINE_S)
  expect(containers[1].readinessProbe).toBeUndefined()
  expect(containers[1].startupProbe.httpGet.path).toBe("/readyz")
})

test.for([
  ["helm-n8n.yaml", (taskRunners) => taskRunners.enabled && taskRunners],
  ["helm-community.yaml", ({ mode, external }) => mode === "external" && external],
])("%s gives the sidecar its image at n8n's version, and the memory of the manifest", ([name, sidecarOf]) => {
  const values = parse(read(name))
  const { image, resources } = sidecarOf(values.taskRunners)
  const inManifest = workerPod().containers[1].resources
  expect(image.repository).toMatch(/task-runner-launcher/)
  expect(values.image.tag).toBe(N8N_VERSIONS[0])
  expect(image.tag ?? values.image.tag).toBe(values.image.tag)
  expect(resources).toEqual({ ...inManifest, limits: { ...inManifest.limits, cpu: "2" } })
})

test("helm-n8n.yaml gives n8n and the sidecar one time zone, and its pods outwait the launcher's deadline", () => {
  const { config, taskRunners, lifecycle } = parse(read("helm-n8n.yaml"))
  const valueIn = (variables, wanted) => variables.find(({ name }) => name === wanted).value
  expect(valueIn(config.extraEnv, "GENERIC_TIMEZONE")).toBe(valueIn(taskRunners.extraEnv, "GENERIC_TIMEZONE"))
  const deadline = Number(valueIn(taskRunners.extraEnv, VARIABLES.deadlineMs.name))
  for (const pod of [lifecycle.main, lifecycle.worker])
    expect(pod.terminationGracePeriodSeconds).toBeGreaterThan(deadline)
})

test("the community chart's image allows a second runner, and lets the chart's lists arrive", () => {
  const lines = [...read("helm-community.Dockerfile").matchAll(/^ENV (\w+)=(.*)/gm)]
  const lists = Object.fromEntries(ALLOW_LISTS.map(({ name }) => [name, "listed"]))
  const fromChart = { N8N_RUNNERS_MAX_CONCURRENCY: "5", ...lists }
  const env = { ...Object.fromEntries(lines.map(([, name, value]) => [name, value])), ...fromChart }
  expect(configure({ entries: STOCK_ENTRIES, env })).toMatchObject({
    runners: [{ limit: { max: 2 } }],
    env: fromChart,
    warnings: [],
  })
})

test.runIf(canRun("systemd-analyze", "--version"))("systemd accepts the unit", async ({ rig }) => {
  const unit = read("task-runner-launcher.service")
  const runnable = rig.write("launcher.service", unit.replace(/^ExecStart=\S+/m, `ExecStart=${process.execPath}`))
  expect(await outcomeOf(["systemd-analyze", "verify", "--recursive-errors=no", runnable])).toEqual({
    status: 0,
    output: "",
  })
  expect(unit).toMatch(/^OOMPolicy=continue$/m)
  expect(Number(/TimeoutStopSec=(\d+)/.exec(unit)[1])).toBeGreaterThan(DEADLINE_S)
})

test.runIf(HAS_PROMTOOL)(
  "each alert fires for a lasting trouble and not for a short one; the backlog's before tasks fail",
  async ({ rig }) => {
    await rig.launch({
      env: { N8N_RUNNERS_TASK_BROKER_URI: undefined, N8N_RUNNERS_LAUNCHER_BROKERS: rig.broker.address },
    })
    const { body } = await rig.answer("/metrics", 200)
    const critical = { severity: "critical", runner_type: "javascript" }
    // Each has a short spell of trouble, and then one that lasts. The times are one at which it is silent, and one at
    // which it fires.
    const cases = [
      [
        "TaskRunnerCrashLoop",
        /^\w+crash_loop\S+/m,
        "0 1 1 0 1+0x40",
        ["30s", "2m"],
        critical,
        "The javascript runner on  keeps failing",
      ],
      [
        "TaskRunnerCrashes",
        /^\w+exits_total\S+reason="error"\}/m,
        "0 1+0x50 2 3 4 5+0x10",
        ["5m", "14m"],
        { ...critical, severity: "warning" },
        "The javascript runner on  has crashed several times. Look for a Code node that does this",
      ],
      [
        "TaskBrokerLost",
        /^\S+state="waiting"\}/m,
        "0 1 1 0 2+0x40",
        ["5m", "6m"],
        { ...critical, state: "waiting" },
        "The javascript launcher on  can't reach a task broker",
      ],
      [
        "NoTaskBroker",
        /^\w+_brokers/m,
        "1 0 0 1 0+0x40",
        ["5m", "6m"],
        { severity: "critical" },
        "The launcher on  serves no worker",
      ],
      // The lasting backlog starts at 45 s, so n8n would fail its tasks at 106 s.
      [
        "TaskRunnerBacklog",
        /^\w+backlog_seconds\S+/m,
        "0 4 0 0+15x4",
        ["15s", "75s"],
        { ...critical, severity: "warning" },
        "Tasks keep waiting for a javascript runner on ",
      ],
    ]
    const tests = cases.map(([alertname, pattern, values, [silent, firing], exp_labels, summary]) => ({
      interval: "15s",
      input_series: [{ series: body.match(pattern)[0], values }],
      alert_rule_test: [
        { eval_time: silent, alertname, exp_alerts: [] },
        { eval_time: firing, alertname, exp_alerts: [{ exp_labels, exp_annotations: { summary } }] },
      ],
    }))
    const suite = { rule_files: [pathOf("alerts.yaml")], evaluation_interval: "15s", tests }
    expect(await outcomeOf(["promtool", "check", "rules", pathOf("alerts.yaml")])).toMatchObject({ status: 0 })
    expect(
      await outcomeOf(["promtool", "test", "rules", rig.write("alerts.test.json", JSON.stringify(suite))]),
    ).toEqual({
      status: 0,
      output: expect.stringContaining("SUCCESS"),
    })
  },
)

test.runIf(canRun("apparmor_parser", "--version"))("apparmor_parser compiles the profile", async () => {
  const compile = ["apparmor_parser", "--skip-kernel-load", "--skip-cache", "--quiet", pathOf("apparmor.profile")]
  expect(await outcomeOf(compile)).toMatchObject({ status: 0 })
})

test.runIf(canRun("strace", "-V"))(
  "the launcher opens nothing that the profile denies, even to add a runner",
  async ({ rig }) => {
    const denied = /deny @\{PROC}.*\{([a-z,]+)} rwl/.exec(read("apparmor.profile"))[1].split(",")
    const trace = rig.write("trace", "")
    await rig.launch({
      command: ["strace", "-D", "-f", "--detach-on=execve", "-e", "trace=%file", "-o", trace, rig.node, MAIN],
    })
    await rig.begin({ computesMs: 4000 })
    await rig.serve()
    await rig.answer("/metrics", 200)
    rig.broker.crash()
    rig.launcher.kill("SIGTERM")
    await rig.exit()
    const opened = [...readFileSync(trace, "utf8").matchAll(/"\/proc\/[^"]*?(\w+)"/g)].map(([, name]) => name)
    expect(denied.includes("environ")).toBe(true)
    expect(opened.filter((name) => denied.includes(name))).toEqual([])
    expect(opened).toEqual(expect.arrayContaining(["stat", "tcp", "fd", "meminfo"]))
  },
)
