// Stand-ins for the public images, under their names and in their layout, and the launcher's image built on them.
// They hold the published n8n and JavaScript runner, and this machine's PostgreSQL, Redis and C library.
import { execFile, execFileSync } from "node:child_process"
import { existsSync, readdirSync, realpathSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { promisify } from "node:util"
import { buildSync } from "esbuild"
import { installedN8n, installedPnpm, N8N_VERSIONS, npmCacheOfProject } from "../lib/cache.mjs"
import { QUIET } from "../lib/n8n.mjs"
import { ROOT, readJson } from "../lib/project.mjs"
import { SAMPLE_RUNNER } from "../lib/rig.mjs"
import { STOCK_ENTRIES } from "../stand-ins/stockFile.mjs"
import { Root } from "./root.mjs"

const [TAG] = N8N_VERSIONS
export const IMAGE = `task-runner-launcher:${TAG}`
/** n8n is too large to copy, so its image expects this mount. */
export const n8nMount = () => [join(installedN8n().home, "node_modules"), "/usr/local/lib/node_modules"]
/** Where the runners' image has pnpm look for packages. */
export const REGISTRY_PORT = 4873

const LAUNCHER = "/usr/local/bin/task-runner-launcher"
const JS_HOME = "/opt/runners/task-runner-javascript"
const PYTHON = "/opt/runners/task-runner-python/.venv/bin/python"

/** Builds from the images that are here. A step has the loopback that this process has. */
export const BUILD = ["podman", "build", "--isolation=chroot", "--pull=never", "--format=docker", "--layers"]

const build = (...args) => promisify(execFile)(BUILD[0], [...BUILD.slice(1), ...args])

const onPath = (name) => realpathSync(String(execFileSync("sh", ["-c", `command -v ${name}`])).trim())

/** Its npm has the project's dependencies in its cache, and asks no registry. */
function nodeImage(root) {
  const registry = execFileSync("npm", ["config", "get", "registry"])
  return root
    .shell()
    .node(installedN8n().node)
    .globalPackage(join(onPath("npm"), "../.."), "bin/npm-cli.js")
    .copy(join(npmCacheOfProject(), "_cacache"), "/root/.npm/_cacache")
    .write("/root/.npmrc", `offline=true\nregistry=${registry}`)
    .import("docker.io/library/node:24-slim", [])
}

function n8nImage(root) {
  const [modules, mounted] = n8nMount()
  return root
    .shell()
    .node(installedN8n().node)
    .librariesOf(join(modules, "sqlite3/build/Release/node_sqlite3.node"))
    .program("/usr/bin/tini")
    .user("node", 1000, "/home/node")
    .mkdir("/home/node/.n8n", 1000)
    .script("/usr/local/bin/n8n", `#!/bin/sh\nexec node ${mounted}/n8n/bin/n8n "$@"\n`)
    .import(`docker.io/n8nio/n8n:${TAG}`, [
      ...Object.entries(QUIET).map(([name, value]) => `ENV ${name}=${value}`),
      "USER node",
      "WORKDIR /home/node",
      'ENTRYPOINT ["tini", "--", "n8n"]',
    ])
}

/** The folders of a package's installed dependencies, and of theirs. */
function dependenciesOf(folder, found = new Set()) {
  const {
    dependencies,
    optionalDependencies,
    peerDependencies,
    peerDependenciesMeta = {},
  } = readJson(folder, "package.json")
  const peers = Object.keys(peerDependencies ?? {}).filter((name) => !peerDependenciesMeta[name]?.optional)
  for (const name of [...Object.keys({ ...dependencies, ...optionalDependencies }), ...peers]) {
    let above = folder
    while (above !== "/" && !existsSync(join(above, "node_modules", name))) above = dirname(above)
    const path = join(above, "node_modules", name)
    if (above !== "/" && !found.has(path)) dependenciesOf(path, found.add(path))
  }
  return found
}

/** The runner's dependencies lie one folder up, where pnpm leaves them alone. The sample runner plays Python's. */
function distrolessImage(root) {
  const { home, node } = installedN8n()
  const runner = join(home, "node_modules/@n8n/task-runner")
  const isNeeded = (path) => !/\.(map|d\.[cm]?ts|md)$/.test(path)
  // The real image adds moment.
  for (const folder of dependenciesOf(runner).add(join(home, "node_modules/moment"))) {
    const path = join(
      folder.startsWith(`${runner}/`) ? JS_HOME : "/opt/runners",
      relative(folder.startsWith(`${runner}/`) ? runner : home, folder),
    )
    root.copy(folder, path, (file) => isNeeded(file) && !relative(folder, file).startsWith("node_modules"))
  }
  const { name, version } = readJson(runner, "package.json")
  const [sample] = buildSync({ entryPoints: [SAMPLE_RUNNER], bundle: true, platform: "node", write: false }).outputFiles
  return root
    .node(node)
    .user("runner", 1000, "/home/runner")
    .user("nonroot", 65532, "/home/nonroot")
    .copy(join(runner, "dist"), `${JS_HOME}/dist`, isNeeded)
    .write(`${JS_HOME}/package.json`, JSON.stringify({ name, version }))
    .script(PYTHON, `#!/usr/local/bin/node\nprocess.argv[2] = '{"type":"python","python":true}'\n${sample.text}`)
    .write("/etc/n8n-task-runners.json", JSON.stringify({ "task-runners": STOCK_ENTRIES }))
    .script(LAUNCHER, "#!/not/replaced\n")
    .import(`docker.io/n8nio/runners:${TAG}-distroless`, [
      "USER 65532:65532",
      "WORKDIR /home/runner",
      `ENTRYPOINT ["${LAUNCHER}"]`,
      'CMD ["javascript", "python"]',
    ])
}

/** The usual variant is the distroless one with a shell, an init and pnpm. */
function runnersImage(root) {
  const steps = [
    `FROM n8nio/runners:${TAG}-distroless`,
    "COPY bin /bin",
    "COPY usr /usr",
    "COPY root /root",
    "USER runner",
    `ENTRYPOINT ["tini", "--", "${LAUNCHER}"]`,
    'CMD ["javascript", "python"]',
  ]
  root
    .shell()
    .program("/usr/bin/tini")
    .globalPackage(installedPnpm(), "bin/pnpm.cjs")
    .write("/root/.npmrc", `registry=http://127.0.0.1:${REGISTRY_PORT}\nupdate-notifier=false\n`)
    .write("/Dockerfile", steps.join("\n"))
  return build("--tag", `docker.io/n8nio/runners:${TAG}`, root.folder)
}

function postgresImage(root) {
  const version = readdirSync("/usr/lib/postgresql").at(-1)
  const bin = `/usr/lib/postgresql/${version}/bin`
  const data = "/var/lib/postgresql/data"
  const start = `#!/bin/sh -e
if [ ! -e $PGDATA/PG_VERSION ]; then
  echo "$POSTGRES_PASSWORD" >/tmp/password
  ${bin}/initdb --username=postgres --pwfile=/tmp/password --encoding=UTF8 --no-sync
  echo "host all all all scram-sha-256" >>$PGDATA/pg_hba.conf
  echo "create database $POSTGRES_DB" | ${bin}/postgres --single postgres
fi
exec ${bin}/postgres -h "*" -k /tmp -F
`
  for (const name of ["initdb", "postgres"]) root.program(`${bin}/${name}`)
  return root
    .shell()
    .copy(`/usr/lib/postgresql/${version}/lib`, undefined, (path) => !path.endsWith("/bitcode"))
    .librariesOf(`/usr/lib/postgresql/${version}/lib/uuid-ossp.so`)
    .copy(`/usr/share/postgresql/${version}`)
    .copy("/usr/share/zoneinfo/UTC")
    .user("postgres", 999, "/var/lib/postgresql")
    .mkdir(data, 999)
    .script("/start", start)
    .import("docker.io/library/postgres:17", [
      `ENV PGDATA=${data}`,
      "USER postgres",
      "STOPSIGNAL SIGINT",
      'ENTRYPOINT ["/start"]',
    ])
}

const redisImage = (root) =>
  root
    .program("/usr/bin/redis-server")
    .import("docker.io/library/redis:7", ["WORKDIR /tmp", 'ENTRYPOINT ["redis-server", "--protected-mode", "no"]'])

export async function buildImages(folder) {
  const make = (image) => image(new Root(join(folder, image.name)))
  await Promise.all([distrolessImage, nodeImage, n8nImage, postgresImage, redisImage].map(make))
  await make(runnersImage)
  await build("--tag", IMAGE, ROOT)
  await build("--tag", `${IMAGE}-distroless`, "--build-arg", `RUNNERS_TAG=${TAG}-distroless`, ROOT)
}
