// Steady calls to a real n8n, for as long as something else goes on.
import { sleep } from "./processes.mjs"

/** Four calls a second, whose Code nodes take up to `longestMs`. It gives their number, the failed ones, and the result. */
export async function underTraffic(deployment, longestMs, work) {
  const calls = []
  const timer = setInterval(() => {
    const n = calls.length
    const call = deployment.call("double", { n, ms: (longestMs * (n % 5)) / 4 })
    calls.push(call.then(({ doubled }) => doubled === 2 * n))
  }, 250)
  let result
  try {
    await sleep(3000)
    result = await work()
    await sleep(1000)
  } finally {
    clearInterval(timer)
  }
  const outcomes = await Promise.all(calls)
  return { calls: calls.length, failed: outcomes.filter((isRight) => !isRight).length, result }
}
