// Usage: node scripts/containers.mjs COMMAND...
// Runs the command beside a Podman of its own that has the stand-in images and the launcher's. All of it is inside
// namespaces that have no way out and end with the command. It needs root, and the packages that .ci/run lists.
import { spawnSync } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { startEngine } from "./containers/engine.mjs"
import { buildImages } from "./containers/images.mjs"
import { installedN8n, installedPnpm, npmCacheOfProject } from "./lib/cache.mjs"

const NAMESPACES = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
const TOOLS = [
  "podman",
  "crun",
  "docker-compose",
  "iptables",
  "catatonit",
  "tini",
  "redis-server",
  "etcd",
  "kube-apiserver",
  "kubectl",
]

const statusOf = ([command, ...args], env) => spawnSync(command, args, { stdio: "inherit", env }).status ?? 1

async function inside(folder) {
  await startEngine(folder)
  await buildImages(folder)
  return statusOf(process.argv.slice(2), process.env)
}

function outside() {
  const missing = TOOLS.filter((tool) => spawnSync("sh", ["-c", `command -v ${tool}`]).status !== 0)
  if (missing.length > 0 || process.getuid() !== 0) {
    console.error(`This needs root, and the packages that .ci/run lists. Missing: ${missing.join(", ") || "root"}.`)
    return 1
  }
  for (const download of [installedN8n, installedPnpm, npmCacheOfProject]) download()
  const folder = mkdtempSync(join(tmpdir(), "task-runner-launcher-containers-"))
  try {
    // Containers' monitors are orphans, so the namespace needs an init.
    const command = ["unshare", ...NAMESPACES, "tini", "--", process.execPath, ...process.argv.slice(1)]
    return statusOf(command, { ...process.env, CONTAINERS_FOLDER: folder })
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  }
}

process.exit(process.env.CONTAINERS_FOLDER ? await inside(process.env.CONTAINERS_FOLDER) : outside())
