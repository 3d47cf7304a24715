// The built launcher between a stand-in broker and sample runners: one turn of the cycle, and a busy runner overtaken.
const say = (text) => console.log(`\n>>> ${text}`)

say("Installing what is missing, and building. That takes up to a minute")
await import("./build.mjs")
const { sleep } = await import("./lib/processes.mjs")
const { Rig } = await import("./lib/rig.mjs")

const BLOCKS_S = 8
const rig = await Rig.create()
try {
  say(`A stand-in broker listens on 127.0.0.1:${rig.broker.port}. Starting: node dist/main.js javascript`)
  await rig.launch({ entries: [await rig.entry({ idleMs: 3000 })], stdio: ["ignore", "inherit", "inherit"] })
  await rig.offer()
  await sleep(1000)

  say(`The offer stands and no runner is running. A task arrives that blocks its runner for ${BLOCKS_S} s`)
  const heavy = await rig.begin({ n: 1, blocksMs: 1000 * BLOCKS_S })
  await sleep(500)

  say("A quick task arrives behind it: double 21")
  const arrivedAt = Date.now()
  const quick = await rig.serve("javascript", { n: 21 })
  const seconds = ((Date.now() - arrivedAt) / 1000).toFixed(1)
  say(`Result from runner ${quick.pid} after ${seconds} s: ${quick.doubled}. The first task is ${heavy.state}`)
  say(`Result of the first task, from runner ${(await rig.result(heavy)).pid}. Each runner exits after 3 idle seconds`)
  await rig.offer()
  await sleep(500)

  say("The next offer stands. Stopping the launcher")
  rig.launcher.kill("SIGINT")
  process.exitCode = (await rig.exit()) === 0 ? 0 : 1
} finally {
  rig.close()
}
