// One turn of the cycle, with the built launcher between a stand-in broker and a sample runner.
import { sleep } from "./lib/processes.mjs"
import { Rig } from "./lib/rig.mjs"

const say = (text) => console.log(`\n>>> ${text}`)
const rig = await Rig.create()
try {
  say(`A stand-in broker listens on 127.0.0.1:${rig.broker.port}. Starting: node dist/main.js javascript`)
  await rig.launch({ entries: [await rig.entry({ idleMs: 3000 })], stdio: ["ignore", "inherit", "inherit"] })
  await rig.offer()
  await sleep(1000)

  say("The offer stands and no runner is running. A task arrives: double 21")
  const { doubled, pid } = await rig.serve("javascript", { n: 21 })
  say(`Result from runner ${pid}: ${doubled}. The runner exits after 3 idle seconds`)
  await rig.offer()
  await sleep(500)

  say("The next offer stands. Stopping the launcher")
  rig.launcher.kill("SIGINT")
  process.exitCode = (await rig.exit()) === 0 ? 0 : 1
} finally {
  rig.close()
}
