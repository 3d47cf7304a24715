// What both versions of n8n have to do with a Code node that does not await a promise.
import { expect } from "vitest"
import { sleep } from "../../scripts/lib/processes.mjs"

export async function expectBystandersToFinish(deployment, launcher) {
  await deployment.call("double", { n: 0 })
  const launches = launcher.count(/Started runner/)
  for (const kind of ["reject", "request"]) {
    const bystander = deployment.call("double", { n: 21, ms: 2000 })
    await sleep(500)
    expect(await deployment.call("careless", { kind })).toEqual({ survived: kind })
    expect(await bystander).toEqual({ doubled: 42 })
  }
  expect(launcher.count(/WARN .*Code node did not await/)).toBeGreaterThan(0)
  expect(launcher.count(/Started runner/)).toEqual(launches)
}
