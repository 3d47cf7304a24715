import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { parse, parseAllDocuments } from "yaml"
import { N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { sleep } from "../../scripts/lib/processes.mjs"
import { MAIN, ROOT } from "../../scripts/lib/project.mjs"
import { STOCK_ENTRIES } from "../../scripts/stand-ins/stockFile.mjs"
import { ALLOW_LISTS } from "../../src/config/stockVariables.js"
import { VARIABLES } from "../../src/config/variables.js"
import { policyOf } from "../../src/domain/policy.js"
import { outcomeOf } from "../support/commands.js"
import { configure, settingsOf } from "../support/host.js"
import { canRun, HAS_PROMTOOL } from "../support/machine.js"
import { test } from "../support/rig.js"

const pathOf = (name) => join(ROOT, "docs/deploy", name)
const read = (name) => readFileSync(pathOf(name), "utf8")
const DEADLINE_S = policyOf(settingsOf()).deadlineMs / 1000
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

test.for([
  [{ NODE_FUNCTION_ALLOW_EXTERNAL: "dayjs", NODE_FUNCTION_ALLOW_BUILTIN: "fs,crypto" }, "crypto,fs moment,dayjs"],
  [{ NODE_FUNCTION_ALLOW_BUILTIN: "*" }, "* undefined"],
])("the community chart's image keeps the stock modules beside %j", async ([env, lists], { rig }) => {
  const show = "console.log(process.env.NODE_FUNCTION_ALLOW_BUILTIN, process.env.NODE_FUNCTION_ALLOW_EXTERNAL)"
  const command = rig.write("command.cjs", read("helm-community.cjs").replace(/^require.*/m, show))
  expect(await outcomeOf([rig.node, command], { env })).toEqual({ status: 0, output: `${lists}\n` })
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
        "NoTaskRunnerLauncher",
        /^\w+build_info\S+/m,
        "1 stale 1 1 stale",
        ["2m", "4m"],
        { severity: "critical" },
        "No launcher answers",
      ],
      ...[
        [/^\w+exits_total\S+reason="unresponsive"\}/m, "0+0x20 1+0x10"],
        [/^\w+check_failures_total\S+/m, "0 1 2+0x18 3 5 7 9+0x10"],
      ].map(([pattern, values]) => [
        "TaskRunnerHangs",
        pattern,
        values,
        ["4m", "7m"],
        { ...critical, severity: "warning" },
        "The javascript runner on  hangs. Look for a Code node that computes without a pause",
      ]),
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
    const down = { job: "any", instance: "a", severity: "critical" }
    tests.push({
      interval: "15s",
      input_series: [
        { series: 'n8n_launcher_build_info{job="any",instance="a"}', values: "1 1 stale 1 1 stale" },
        { series: 'up{job="any",instance="a"}', values: "1 1 0 1 1 0+0x480" },
        { series: 'up{job="any",instance="no launcher"}', values: "0+0x480" },
      ],
      alert_rule_test: ["1m", "3m", "2h"].map((eval_time) => ({
        eval_time,
        alertname: "TaskRunnerLauncherDown",
        exp_alerts:
          eval_time === "1m"
            ? []
            : [{ exp_labels: down, exp_annotations: { summary: "The launcher on a does not answer" } }],
      })),
    })
    const inManual = /^n8n_launcher_runner_state.*pod!~.*/m.exec(read("../deployment.md"))[0]
    const stateOf = (pod) => `n8n_launcher_runner_state{state="waiting",pod="prod-main-n8n-${pod}-7d9f8b6c5-x2k4q"}`
    tests.push({
      interval: "15s",
      input_series: ["main", "worker"].map((pod) => ({ series: stateOf(pod), values: "1" })),
      promql_expr_test: [{ expr: inManual, eval_time: "0s", exp_samples: [{ labels: stateOf("worker"), value: 1 }] }],
    })
    const tested = tests.flatMap(({ alert_rule_test = [] }) => alert_rule_test.map(({ alertname }) => alertname))
    expect(new Set(tested)).toEqual(new Set(parse(read("alerts.yaml")).groups[0].rules.map(({ alert }) => alert)))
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
    await sleep(500) // Until it has the task's data, the runner is not blocked, and would accept the next task too.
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
