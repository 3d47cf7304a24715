// The manifest on a real API server, under the Pod Security Standard "restricted". kubernetes.test.js runs its pods.
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll, expect, test } from "vitest"
import { parseAllDocuments } from "yaml"
import { ROOT } from "../../scripts/lib/project.mjs"
import { startApiServer } from "../support/apiServer.js"

const manifest = readFileSync(join(ROOT, "docs/deploy/kubernetes.yaml"), "utf8")
/** No controller runs, so the test makes each Deployment's pod itself. */
const pods = parseAllDocuments(manifest)
  .map((document) => document.toJS())
  .filter(({ kind }) => kind === "Deployment")
  .map(({ metadata, spec }) => ({ apiVersion: "v1", kind: "Pod", metadata, spec: spec.template.spec }))
let server

const apply = (text) =>
  server.kubectl(["apply", "--namespace=n8n", "--validate=strict", "--warnings-as-errors", "--filename=-"], text)

beforeAll(async () => {
  server = await startApiServer()
  const labels = ["enforce", "warn"].map((mode) => `pod-security.kubernetes.io/${mode}=restricted`)
  for (const args of [
    ["create", "namespace", "n8n"],
    ["label", "namespace", "n8n", ...labels],
    ["create", "serviceaccount", "default", "--namespace=n8n"],
  ])
    expect(await server.kubectl(args)).toMatchObject({ status: 0 })
})
afterAll(() => server?.stop())

test("the API server takes kubernetes.yaml with no warning, and admits both of its pods", async () => {
  expect(await apply(manifest)).toEqual({ status: 0, output: expect.stringContaining("n8n-worker created") })
  expect(pods).toHaveLength(2)
  for (const pod of pods)
    expect(await apply(JSON.stringify(pod))).toEqual({ status: 0, output: `pod/${pod.metadata.name} created\n` })
})

test("the API server refuses kubernetes.yaml with a misspelt key", async () => {
  expect(await apply(manifest.replace("replicas:", "replica:"))).toEqual({
    status: 1,
    output: expect.stringContaining('unknown field "spec.replica"'),
  })
})

test("the API server refuses the pods of kubernetes.yaml without their security context", async () => {
  const careless = { ...pods[0], metadata: { name: "careless" }, spec: { ...pods[0].spec, securityContext: {} } }
  expect(await apply(JSON.stringify(careless))).toEqual({
    status: 1,
    output: expect.stringContaining("violates PodSecurity"),
  })
})
