// A Podman that keeps all its state in one folder and in this process's namespaces, with Docker's API on a socket.
import { execFileSync, spawn } from "node:child_process"
import { existsSync, mkdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { until } from "../lib/processes.mjs"

/** The machine's cgroups are left alone, so no memory limit is enforced. crun refuses a hybrid layout of them. */
const HIDDEN = ["/sys/fs/cgroup", "/run", "/dev/shm", "/var/lib/containers"]

const settings = (folder) => `
[containers]
cgroups = "disabled"
default_ulimits = []
log_driver = "k8s-file"
[engine]
runtime = "crun"
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
network_backend = "netavark"
network_config_dir = "${folder}/networks"
`

const storage = (folder) => `
[storage]
driver = "overlay"
graphroot = "${folder}/storage"
runroot = "/run/containers/storage"
`

/** Call it only inside a network and a mount namespace of your own. It sets the variables that lead to the engine. */
export async function startEngine(folder) {
  const write = (name, text) => {
    writeFileSync(join(folder, name), text)
    return join(folder, name)
  }
  execFileSync("ip", ["link", "set", "lo", "up"])
  // Podman's name server would pass unknown names on to the machine's.
  execFileSync("mount", ["--bind", write("resolv.conf", "nameserver 127.0.0.1\n"), "/etc/resolv.conf"])
  for (const path of HIDDEN) {
    mkdirSync(path, { recursive: true })
    execFileSync("mount", ["-t", "tmpfs", "none", path])
  }
  const socket = "/run/podman.sock"
  Object.assign(process.env, {
    CONTAINERS_CONF: write("containers.conf", settings(folder)),
    CONTAINERS_STORAGE_CONF: write("storage.conf", storage(folder)),
    DOCKER_HOST: `unix://${socket}`,
  })
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name]
  spawn("podman", ["system", "service", "--time=0", process.env.DOCKER_HOST], { stdio: "ignore" }).unref()
  await until("Podman's socket", () => existsSync(socket))
}
