// Variables that name paths and certificates, beside the stock image's config file, and the built-in runner's flags.
import { describe, expect, test } from "vitest"
import { STOCK_ENTRIES } from "../../scripts/stand-ins/stockFile.mjs"
import { configure, entry, IMAGE, STOCK_SCRIPT } from "../support/host.js"

const HOME = "/opt/runners/task-runner-python"
const SITE = `${HOME}/.venv/lib/python3.13/site-packages`
const passing = (variables) => ({ ...variables, N8N_RUNNERS_LAUNCHER_PASS_ENV: Object.keys(variables).join() })
const warningsOf = (env, { files, entries = STOCK_ENTRIES } = {}) =>
  configure({ entries, types: ["javascript", "python"], env, files: { ...IMAGE, [`${SITE}/src`]: "", ...files } })
    .warnings

test.each([
  ["LD_LIBRARY_PATH", "/usr/lib:/opt/oracle", "javascript, python"],
  ["OPENSSL_CONF", "/opt/legacy.cnf", "javascript, python"],
  ["NODE_USE_ENV_PROXY", "1", "javascript"],
  ["NODE_USE_SYSTEM_CA", "1", "javascript"],
  ["NODE_TLS_REJECT_UNAUTHORIZED", "0", "javascript"],
])("%s is warned of until it is passed on", (name, value, types) => {
  expect(warningsOf({ [name]: value })).toEqual([expect.stringMatching(`^${name} .* type ${types}: .*PASS_ENV`)])
  expect(warningsOf(passing({ [name]: value }))).toEqual([])
})

test.each(["SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "PYTHONTZPATH"])(
  "%s is warned of until Python's tasks can see it",
  (name) => {
    const own = { [name]: "/opt/own" }
    const warning = expect.stringMatching(`^${name} .*N8N_BLOCK_RUNNER_ENV_ACCESS=false`)
    expect(warningsOf(own)).toEqual([warning])
    expect(warningsOf(passing(own))).toEqual([warning])
    expect(warningsOf(passing({ ...own, N8N_BLOCK_RUNNER_ENV_ACCESS: "false" }))).toEqual([])
  },
)

test.each([
  ["SSL_CERT_FILE", "/etc/ssl/certs/ca-certificates.crt"],
  ["SSL_CERT_FILE", "/etc/ssl/cert.pem"],
  ["SSL_CERT_DIR", "/etc/ssl/certs"],
  ["LD_LIBRARY_PATH", "/usr/local/lib:/usr/lib/x86_64-linux-gnu:"],
  ["PYTHONPATH", HOME],
  ["PYTHONPATH", `${SITE}/`],
])("%s=%s, as a base image sets it for itself, gives no warning", (name, value) => {
  expect(warningsOf({ [name]: value })).toEqual([])
  expect(warningsOf(passing({ [name]: value }))).toEqual([])
})

describe("PYTHONPATH", () => {
  const own = { PYTHONPATH: "/opt/own" }

  test.each([own, passing(own)])("under -I is warned of until a .pth file has its folder", (env) => {
    expect(warningsOf(env)).toEqual([expect.stringMatching(`/opt/own.*under -I.*line of ${SITE}/extra.pth.$`)])
    expect(warningsOf(env, { files: { [`${SITE}/any.pth`]: "# mine\r\n/opt/own/\r\n" } })).toEqual([])
  })

  test("otherwise only has to be passed on", () => {
    const entries = [STOCK_ENTRIES[0], { ...STOCK_ENTRIES[1], args: ["-B", "-m", "src.main"] }]
    expect(warningsOf(own, { entries })).toEqual([expect.stringMatching(/does not reach.*PASS_ENV/)])
    expect(warningsOf(passing(own), { entries })).toEqual([])
  })
})

test("the runner's library in the place of its script gets the script's path", () => {
  const { warnings } = configure({ entries: [entry({ args: [STOCK_SCRIPT.replace("start", "index")] })] })
  expect(warnings).toEqual([expect.stringContaining(`Put ${STOCK_SCRIPT} in its place`)])
  expect(configure({ entries: [entry({ args: ["/srv/own/dist/index.js"] })] }).warnings).toEqual([])
})

test.each([
  ["is the launcher's and has the flag", "/usr/local/bin/node", true, true],
  ["lacks the flag", "/usr/local/bin/node", false, false],
  ["is not the launcher's", "/usr/bin/node", true, false],
])("the built-in runner is quiet about localStorage, or not, if its Node %s", (_, execPath, hasFlag, isGiven) => {
  const flag = "--no-experimental-webstorage"
  const { runners } = configure({ file: null, files: IMAGE, execPath, nodeFlags: hasFlag ? [flag] : [] })
  expect(runners[0].args.includes(flag)).toBe(isGiven)
})
