#!/usr/local/bin/node
// The launcher's command in helm-community.Dockerfile. The chart's lists would replace the two modules that n8n's image
// allows, so this puts them back.
const STOCK = { NODE_FUNCTION_ALLOW_BUILTIN: "crypto", NODE_FUNCTION_ALLOW_EXTERNAL: "moment" }

for (const [list, name] of Object.entries(STOCK)) {
  const names = process.env[list]
  if (names && names !== "*") process.env[list] = [...new Set([name, ...names.split(",")])].join()
}
require("/opt/task-runner-launcher/main.js")
