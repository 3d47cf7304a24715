import { randomUUID } from "node:crypto"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import type { WebSocketServer } from "ws"
import WebSocket from "ws"
import { parseJson, type SystemError, systemErrorOf } from "../lib/errors.js"

/** The bundle takes `ws` as CommonJS, where the server is a property of the client. */
const Server = (WebSocket as unknown as { readonly WebSocketServer: typeof WebSocketServer }).WebSocketServer

type Message = Readonly<Record<string, unknown>>

export type Answer = { readonly data: unknown } | { readonly error: unknown }

export interface Offer {
  readonly taskType: string
  /** Gives it a task, and waits for the runner's answer. Undefined if the runner has withdrawn the offer. */
  readonly accept: (settings: object) => Effect.Effect<Answer | undefined>
}

/** As much of a task broker as it takes to have a runner run a task. */
export interface TrialBroker {
  readonly uri: string
  readonly nextOffer: Effect.Effect<Offer>
  /** Forgets the runners so far, and admits the one with this grant. */
  readonly expect: (grant: string) => Effect.Effect<void>
  readonly hasRunner: Effect.Effect<boolean>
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

/** Talks to one runner. */
const converse = (client: WebSocket, onOffer: (offer: Offer) => void): void => {
  const tasks = new Map<unknown, { readonly settings: object; readonly settle: (answer?: Answer) => void }>()
  const say = (type: string, fields?: Message): void =>
    client.send(JSON.stringify({ type: `broker:${type}`, ...fields }))
  const offerOf = ({ offerId, taskType }: Message): Offer => ({
    taskType: String(taskType),
    accept: (settings) =>
      Effect.async((resume) => {
        const taskId = randomUUID()
        tasks.set(taskId, { settings, settle: (answer) => resume(Effect.succeed(answer)) })
        say("taskofferaccept", { offerId, taskId })
      }),
  })
  const hear = (message: Message): void => {
    const { type, taskId, requestId } = message
    const task = tasks.get(taskId)
    if (type === "runner:info") say("runnerregistered")
    else if (type === "runner:taskoffer") onOffer(offerOf(message))
    else if (type === "runner:taskaccepted") say("tasksettings", { taskId, settings: task?.settings })
    else if (type === "runner:taskdatarequest") say("taskdataresponse", { taskId, requestId, data: TASK_DATA })
    else if (type === "runner:nodetypesrequest") say("nodetypes", { taskId, requestId, nodeTypes: [] })
    else if (type === "runner:rpc") say("rpcresponse", { taskId, callId: message.callId, status: "success" })
    else if (type === "runner:taskdone") task?.settle({ data: message.data })
    else if (type === "runner:taskerror") task?.settle({ error: message.error })
    else if (type === "runner:taskrejected" || type === "runner:taskdeferred") task?.settle()
  }
  client.on("error", () => {}).on("message", (data) => hear(Object(parseJson(String(data)))))
  say("inforequest")
}

/** Listens on a free port of the loopback until the scope closes. */
export const startTrialBroker: Effect.Effect<TrialBroker, SystemError, Scope.Scope> = Effect.gen(function* () {
  const offers = yield* Queue.dropping<Offer>(1000)
  const server = createServer((request, response) => response.writeHead(request.url === "/healthz" ? 200 : 404).end())
  const sockets = new Server({ noServer: true, path: "/runners/_ws" })
  let expected: string | undefined
  const hangUp = (): void => {
    for (const client of sockets.clients) client.removeAllListeners("message").terminate()
    sockets.clients.clear()
  }

  server.on("upgrade", (request, socket, head) => {
    socket.on("error", () => {})
    if (request.headers.authorization !== `Bearer ${expected}`) return void socket.end("HTTP/1.1 403 Forbidden\r\n\r\n")
    sockets.handleUpgrade(request, socket, head, (client) =>
      converse(client, (offer) => Queue.unsafeOffer(offers, offer)),
    )
  })
  yield* Effect.acquireRelease(
    Effect.async<void, SystemError>((resume) => {
      server.on("error", (error) => resume(systemErrorOf(error))).listen(0, "127.0.0.1", () => resume(Effect.void))
    }),
    () => Effect.sync(() => [hangUp(), server.close().closeAllConnections()]),
  )
  return {
    uri: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    nextOffer: Queue.take(offers),
    expect: (grant) =>
      Effect.suspend(() => {
        hangUp()
        expected = grant
        return Queue.takeAll(offers)
      }),
    hasRunner: Effect.sync(() => sockets.clients.size > 0),
  }
})
