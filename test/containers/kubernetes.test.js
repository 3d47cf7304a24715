import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { parseAllDocuments, stringify } from "yaml"
import { n8nMount } from "../../scripts/containers/images.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"
import { outcomeOf } from "../support/commands.js"
import { Editor, folderWith, logged, logOf, podman, TOKEN } from "../support/containers.js"

const SECRET = {
  N8N_RUNNERS_AUTH_TOKEN: TOKEN,
  N8N_ENCRYPTION_KEY: "key-for-the-tests",
  DB_POSTGRESDB_PASSWORD: "password",
}

/** The manifests as they are written, with the mount that the stand-in for n8n needs. */
function manifests() {
  const [path, mountPath] = n8nMount()
  const written = parseAllDocuments(readFileSync(join(ROOT, "docs/deploy/kubernetes.yaml"), "utf8")).map((document) =>
    document.toJS(),
  )
  for (const pod of written.flatMap(({ spec }) => spec?.template?.spec ?? [])) {
    pod.volumes = [...(pod.volumes ?? []), { name: "n8n", hostPath: { path } }]
    pod.containers[0].volumeMounts = [{ name: "n8n", mountPath, readOnly: true }]
  }
  // Podman 4.3 publishes every containerPort on the host, where a second replica's would be in use.
  written.at(-1).spec.replicas = 1
  return written.map((manifest) => stringify(manifest)).join("---\n")
}

test("kubernetes.yaml serves Code nodes beside a worker, under podman kube play", async () => {
  await podman("network", "create", "cluster")
  onTestFinished(async ({ task }) => {
    if (task.result.state === "fail")
      for (const name of (await podman("ps", "-a", "--format={{.Names}}")).split("\n"))
        console.error(name, (await logOf(name)).slice(-1500))
    // It removes the pods, and then fails to remove their made-up cgroups.
    await outcomeOf(["podman", "pod", "rm", "--all", "--force", "--time=0"])
    await podman("rm", "--force", "--time=0", "redis", "postgres")
  })
  const service = (name, ...args) => podman("run", "--detach", "--network=cluster", `--name=${name}`, ...args)
  await service("redis", "redis:7")
  await service(
    "postgres",
    "--env=POSTGRES_DB=n8n",
    `--env=POSTGRES_PASSWORD=${SECRET.DB_POSTGRESDB_PASSWORD}`,
    "postgres:17",
  )
  const secret = Object.fromEntries(Object.entries(SECRET).map(([name, value]) => [name, btoa(value)]))
  const folder = folderWith({
    "all.yaml": manifests(),
    secret: JSON.stringify(secret),
    "containers.conf": readFileSync(process.env.CONTAINERS_CONF, "utf8").replace(/^cgroups = .*/m, ""),
  })
  await podman("secret", "create", "n8n", join(folder, "secret"))
  // A pod needs the name of a cgroup. Podman gets to make one in the tmpfs that hides the real ones, and crun ignores it.
  const CONTAINERS_CONF = join(folder, "containers.conf")
  const play = [
    "podman",
    "--runtime-flag=cgroup-manager=disabled",
    "kube",
    "play",
    "--network=cluster",
    join(folder, "all.yaml"),
  ]
  expect(await outcomeOf(play, { env: { ...process.env, CONTAINERS_CONF } })).toEqual({
    status: 0,
    output: expect.any(String),
  })

  const editor = new Editor(
    await podman("inspect", "--format={{.NetworkSettings.Networks.cluster.IPAddress}}", "n8n-main-pod-0-n8n"),
  )
  await editor.publish()
  await logged("n8n-worker-pod-0-worker", /worker is now ready/)
  const answers = await Promise.all([1, 2, 3, 4].map((n) => editor.call("double", { n, ms: 500, zone: 1 })))
  expect(answers).toEqual([2, 4, 6, 8].map((doubled) => ({ doubled, zone: "UTC" })))
  expect(await logOf("n8n-worker-pod-0-launcher")).not.toMatch(/ERROR|WARN (?!.*Task broker at)/)
  expect((await fetch("http://127.0.0.1:5680/readyz")).status).toBe(200)
})
