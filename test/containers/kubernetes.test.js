import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { parseAllDocuments, stringify } from "yaml"
import { n8nMount } from "../../scripts/containers/images.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"
import { Editor, folderWith, logged, logOf, podman, TOKEN } from "../support/containers.js"

const SECRET = {
  N8N_RUNNERS_AUTH_TOKEN: TOKEN,
  N8N_ENCRYPTION_KEY: "key-for-the-tests",
  DB_POSTGRESDB_PASSWORD: "password",
}

/** The manifests as they are written, with the mount that the stand-in for n8n needs, and the Secret that they ask for. */
function manifests() {
  const [path, mountPath] = n8nMount()
  const written = parseAllDocuments(readFileSync(join(ROOT, "docs/deploy/kubernetes.yaml"), "utf8")).map((document) =>
    document.toJS(),
  )
  for (const pod of written.flatMap(({ spec }) => spec?.template?.spec ?? [])) {
    pod.volumes = [...(pod.volumes ?? []), { name: "n8n", hostPath: { path } }]
    pod.containers[0].volumeMounts = [{ name: "n8n", mountPath, readOnly: true }]
  }
  const data = Object.fromEntries(Object.entries(SECRET).map(([name, value]) => [name, btoa(value)]))
  const secret = { apiVersion: "v1", kind: "Secret", metadata: { name: "n8n" }, data }
  return [secret, ...written].map((manifest) => stringify(manifest)).join("---\n")
}

test("kubernetes.yaml serves Code nodes on each worker, under podman kube play", async () => {
  await podman("network", "create", "cluster")
  onTestFinished(async ({ task }) => {
    if (task.result.state === "fail")
      for (const name of (await podman("ps", "-a", "--format={{.Names}}")).split("\n"))
        console.error(name, (await logOf(name)).slice(-1500))
    await podman("pod", "rm", "--all", "--force", "--time=0")
    await podman("network", "rm", "--force", "--time=0", "cluster")
  })
  const service = (name, ...args) => podman("run", "--detach", "--network=cluster", `--name=${name}`, ...args)
  await service("redis", "redis:7")
  await service(
    "postgres",
    "--env=POSTGRES_DB=n8n",
    `--env=POSTGRES_PASSWORD=${SECRET.DB_POSTGRESDB_PASSWORD}`,
    "postgres:17",
  )
  await podman("kube", "play", "--network=cluster", join(folderWith({ "all.yaml": manifests() }), "all.yaml"))

  const editor = new Editor(
    await podman("inspect", "--format={{.NetworkSettings.Networks.cluster.IPAddress}}", "n8n-main-pod-0-n8n"),
  )
  await editor.publish()
  const pods = [0, 1].map((n) => `n8n-worker-pod-${n}`)
  for (const pod of pods) await logged(`${pod}-worker`, /worker is now ready/)
  const answers = await Promise.all([1, 2, 3, 4].map((n) => editor.call("double", { n, ms: 500, zone: 1 })))
  expect(answers).toEqual([2, 4, 6, 8].map((doubled) => ({ doubled, zone: "UTC" })))
  for (const pod of pods) expect(await logOf(`${pod}-launcher`)).toMatch(/Started runner process/)
})
