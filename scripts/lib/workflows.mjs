const node = (name, type, typeVersion, parameters) => ({
  id: name,
  name,
  type: `n8n-nodes-base.${type}`,
  typeVersion,
  position: [0, 0],
  parameters,
})

/** A workflow that runs `steps` in a row on GET /webhook/PATH, and answers with the last one's output. */
function workflow(path, ...steps) {
  const nodes = [{ ...node("Request", "webhook", 2, { path, responseMode: "lastNode" }), webhookId: path }, ...steps]
  const links = steps.map(({ name }, index) => [
    nodes[index].name,
    { main: [[{ node: name, type: "main", index: 0 }]] },
  ])
  return {
    id: path.padEnd(16, "0"),
    name: path,
    active: false,
    settings: { executionOrder: "v1" },
    nodes,
    connections: Object.fromEntries(links),
  }
}

const code = (body) => node("Code", "code", 2, { jsCode: `const { query } = $input.first().json\n${body}` })

/** `log` is a line for console.log, `ms` waits, `spin` blocks for that long, and `steps` and `awaits` are amounts of work. */
const double = code(`
  await new Promise((done) => setTimeout(done, Number(query.ms ?? 0)))
  if (query.log) console.log(query.log)
  for (const end = Date.now() + Number(query.spin ?? 0); Date.now() < end; );
  for (let left = Number(query.awaits ?? 0); left > 0; left--) await null
  let x = 1
  for (let step = 0, end = Number(query.steps ?? 0); step < end; step++) x = (x * 33 + step) % 999983
  return { doubled: 2 * query.n, ...(query.zone && { zone: $now.zoneName }) }`)

/** `name` is any module that has a `join`. */
const requiring = code(`
  try {
    return { joined: require(query.name ?? "path").join("a", "b") }
  } catch (error) {
    return { refusal: error.message }
  }`)

const validating = code(`return { isValid: new (require("ajv"))().validate({ type: "number" }, 1) }`)

const evaluating = code(`return { sum: eval("1 + 1") }`)

/** `kind` is a mistake that can end a runner. The node then waits, so that the mistake strikes while it runs. */
const careless = code(`
  const mistakes = {
    reject: () => { Promise.reject(new Error("nobody awaits this")) },
    request: () => $input.all().forEach(async () => { await this.helpers.httpRequest({ url: "http://127.0.0.1:1" }) }),
    timer: () => setTimeout(() => { throw new Error("nobody catches this") }),
    immediate: () => setImmediate(() => { throw new Error("nobody catches this") }),
    late: () => setTimeout(() => { throw new Error("nobody catches this") }, 1000),
    heap: () => { for (const held = []; ; ) held.push(new Array(131072).fill(0.5)) },
  }
  mistakes[query.kind]()
  await new Promise((done) => setTimeout(done, 500))
  return { survived: query.kind }`)

const pause = node("Pause", "wait", 1.1, { amount: "={{ Number($json.query.pause ?? 2) }}", unit: "seconds" })

export const WORKFLOWS = [
  workflow("double", double),
  workflow("later", pause, double),
  workflow("module", requiring),
  workflow("eval", evaluating),
  workflow("ajv", validating),
  workflow("careless", careless),
]
