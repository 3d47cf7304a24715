import { defineConfig } from "vitest/config"

const project = (name, include, timeout) => ({
  test: { name, include: [include], testTimeout: timeout, hookTimeout: timeout },
})

export default defineConfig({
  test: {
    // Most tests of real processes only wait, so files run side by side even on two cores. The scripts that start n8n,
    // containers or a build pass --no-file-parallelism. Effect's TestClock waits in real time at every step, so
    // test:unit runs the tests of one file side by side too.
    maxWorkers: 4,
    coverage: { include: ["src/**"], reporter: ["text", "html"] },
    projects: [
      project("unit", "test/unit/*.test.js", 60_000),
      project("simulation", "test/simulation/*.test.js", 60_000),
      project("processes", "test/{adapters,e2e}/*.test.js", 60_000),
      project("nodes", "test/nodes/*.test.js", 300_000),
      project("package", "test/package/*.test.js", 300_000),
      project("containers", "test/containers/*.test.js", 400_000),
      project("n8n", "test/n8n/*.test.js", 300_000),
    ],
  },
})
