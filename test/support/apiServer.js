// A real Kubernetes API server on loopback, with no kubelet and no controllers. Start it only in a network of your own.
import { spawn } from "node:child_process"
import { generateKeyPairSync, randomUUID } from "node:crypto"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { freePort, until } from "../../scripts/lib/processes.mjs"
import { outcomeOf } from "./commands.js"

export async function startApiServer() {
  const folder = mkdtempSync(join(tmpdir(), "task-runner-launcher-kubernetes-"))
  const write = (name, text) => {
    writeFileSync(join(folder, name), text)
    return join(folder, name)
  }
  const token = randomUUID()
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 })
  const key = write("accounts.key", privateKey.export({ type: "pkcs1", format: "pem" }))
  const store = `http://127.0.0.1:${await freePort()}`
  const port = await freePort()
  const etcd = [
    `--data-dir=${join(folder, "etcd")}`,
    `--listen-client-urls=${store}`,
    `--advertise-client-urls=${store}`,
    `--listen-peer-urls=http://127.0.0.1:${await freePort()}`,
  ]
  const apiServer = [
    `--etcd-servers=${store}`,
    `--cert-dir=${folder}`,
    `--secure-port=${port}`,
    "--bind-address=127.0.0.1",
    "--advertise-address=127.0.0.1",
    "--endpoint-reconciler-type=none",
    "--service-cluster-ip-range=10.96.0.0/24",
    "--authorization-mode=RBAC",
    `--token-auth-file=${write("tokens.csv", `${token},admin,1,system:masters\n`)}`,
    "--service-account-issuer=https://127.0.0.1",
    `--service-account-key-file=${key}`,
    `--service-account-signing-key-file=${key}`,
  ]
  const servers = [spawn("etcd", etcd, { stdio: "ignore" }), spawn("kube-apiserver", apiServer, { stdio: "ignore" })]
  const cluster = { server: `https://127.0.0.1:${port}`, "certificate-authority": join(folder, "apiserver.crt") }
  const config = {
    clusters: [{ name: "test", cluster }],
    users: [{ name: "test", user: { token } }],
    contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
    "current-context": "test",
  }
  const env = { PATH: process.env.PATH, HOME: folder, KUBECONFIG: write("kubeconfig", JSON.stringify(config)) }
  const kubectl = (args, input) => outcomeOf(["kubectl", ...args], { env, input })
  const stop = () => {
    for (const server of servers) server.kill("SIGKILL")
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  }
  await until("the API server", async () => (await kubectl(["get", "--raw=/readyz"])).status === 0, 120_000, 500)
  return { env, kubectl, stop }
}
