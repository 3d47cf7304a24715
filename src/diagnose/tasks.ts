// The trial's tasks: what each is, what a runner may ask about it, and how its answer is read.
import { randomUUID } from "node:crypto"

export type Language = "javascript" | "python"

export interface Task {
  readonly settings: object
  /** Only running the code puts this together, so a runner that echoes its task gives no proof. */
  readonly proof: string
}

export type Answer = { readonly data: unknown } | { readonly error: unknown }

/** Any other name is no import statement, and must not become code. */
export const canImport = (name: string, language: Language): boolean =>
  language === "javascript" || /^[\p{ID_Start}_]\p{ID_Continue}*(\.[\p{ID_Start}_]\p{ID_Continue}*)*$/u.test(name)

/** A Code node that loads one module, or none, and then makes those calls. */
export const taskFor = (language: Language, name?: string, calls = ""): Task => {
  const head = randomUUID()
  const tail = randomUUID()
  const load = language === "python" ? `import ${name}\n` : `require(${JSON.stringify(name)});\n`
  const code = `${name === undefined ? "" : load}${calls}\nreturn [{ "json": { "proof": "${head}" + "${tail}" } }]`
  const settings = { code, nodeMode: "runOnceForAllItems", workflowMode: "manual", continueOnFail: false, items: [] }
  return { settings, proof: head + tail }
}

/** The runner's words on a task that has failed. Undefined if the answer holds the proof. */
export const complaintIn = (answer: Answer, { proof }: Task): string | undefined => {
  if ("data" in answer)
    return JSON.stringify(answer.data)?.includes(proof) ? undefined : "its result was not the code's"
  const { message, description }: { message?: unknown; description?: unknown } = Object(answer.error)
  const parts = [message, description].filter((part) => typeof part === "string" && part !== "")
  return parts.map((part) => String(part).trim().split("\n")[0]?.slice(0, 300)).join(": ") || "it gave no reason"
}

const NODE = {
  id: "trial",
  name: "Trial",
  type: "n8n-nodes-base.code",
  typeVersion: 2,
  position: [0, 0],
  parameters: {},
}

/** What the JavaScript runner asks for before it runs a task: here, a workflow of one node with no input. */
export const TASK_DATA = {
  workflow: { id: "trial", name: "Trial", active: false, nodes: [NODE], connections: {}, settings: {}, staticData: {} },
  node: NODE,
  inputData: { main: [[]] },
  connectionInputSource: null,
  runExecutionData: { resultData: { runData: {} } },
  additionalData: { variables: {} },
  envProviderState: { env: {}, isEnvAccessBlocked: true, isProcessAvailable: true },
  mode: "manual",
  runIndex: 0,
  itemIndex: 0,
  defaultReturnRunIndex: -1,
  activeNodeName: NODE.name,
  contextNodeName: NODE.name,
  siblingParameters: {},
  selfData: {},
}
