// A small task broker that speaks n8n's protocol on loopback, for the demo, the tests and the measurements.
import { randomBytes } from "node:crypto"
import { EventEmitter, once } from "node:events"
import { createServer } from "node:http"
import { json } from "node:stream/consumers"
import { setTimeout as sleep } from "node:timers/promises"
import { WebSocketServer } from "ws"

const ANSWER_WITHIN_MS = 2000
const TAKEN_WITHIN_MS = 60_000
const MAX_EXTENSIONS = 3

const id = () => randomBytes(12).toString("hex")
const taskId = () => id().slice(0, 8)

/** Emits "offer" for each standing offer, and "deferred" and "settled" with a task. */
export class StandInBroker extends EventEmitter {
  /** Whether it behaves as n8n 1.123, not as 2.41. */
  older = false
  /** Any address of the loopback. */
  host = "127.0.0.1"
  authToken = `auth-${id()}`
  /** Requests a second that each of the auth and upgrade routes admit. */
  rateLimit = 5
  /** It pings at this interval, and hangs up on a peer that has not answered by the next ping. */
  heartbeatMs = 30_000
  /** How many it has turned away for that. */
  rateLimited = 0
  /**
   * What the next requests get in place of the right answer: a status, or "hang". A launcher's registration can get a
   * "drop", or a "drain" notice and then one.
   */
  sabotage = { health: [], auth: [], upgrade: [], registration: [] }
  grants = []
  received = []
  offers = []
  #unusedGrants = new Set()
  #tasks = new Set()
  #executions = 0
  #recent = { auth: [], upgrade: [] }
  #connections = new Set()
  #webSockets = new WebSocketServer({ noServer: true })
  #server
  #prefix

  /** `server` and `prefix` put it behind TLS or under a path. */
  constructor({ server = createServer(), prefix = "" } = {}) {
    super()
    this.#prefix = prefix
    this.#server = server
      .on("request", (request, response) => this.#answer(request, response))
      .on("upgrade", (request, socket, head) => this.#admit(request, socket, head))
      .on("connection", (socket) => {
        this.#connections.add(socket)
        socket.on("error", () => {}).on("close", () => this.#connections.delete(socket))
      })
  }

  get clients() {
    return [...this.#webSockets.clients]
  }

  get address() {
    return `${this.host}:${this.port}`
  }

  get openConnections() {
    return this.#connections.size
  }

  async listen(port = this.port) {
    await once(this.#server.listen(port, this.host), "listening")
    this.port = port
  }

  /** Vanishes, as when n8n is killed. Behind a proxy, the launcher may learn of that `launcherLagMs` after a runner. */
  crash({ launcherLagMs = 0 } = {}) {
    const late =
      launcherLagMs > 0 ? this.clients.filter(({ isLauncher }) => isLauncher).map(({ socket }) => socket) : []
    this.#server.close()
    this.offers = []
    for (const socket of this.#connections) {
      if (!late.includes(socket)) socket.destroy()
    }
    for (const socket of late) {
      socket.pause()
      setTimeout(() => socket.destroy(), launcherLagMs)
    }
  }

  /** Reads nothing on its connections for so long, as when n8n's thread is busy. */
  async stall(ms) {
    const { clients } = this
    for (const client of clients) client.pause()
    await sleep(ms)
    for (const client of clients) client.resume()
  }

  /** What it says to the launcher arrives so much later. */
  async delayMessages(ms) {
    const sockets = this.clients.filter(({ isLauncher }) => isLauncher).map(({ socket }) => socket)
    for (const socket of sockets) socket.cork()
    await sleep(ms)
    for (const socket of sockets) socket.uncork()
  }

  /** As when a proxy forgets its connections: the old ones stay open and lead nowhere, and new ones work. */
  cutOff() {
    for (const client of this.clients) {
      client.pause()
      client.leadsNowhere = true
      this.#drop(client)
    }
  }

  /**
   * Stops in the order that n8n does: no new connections, a drain notice, the running tasks, then goodbye. 1.123 just
   * closes.
   */
  async drain() {
    this.#server.close()
    this.offers = []
    if (!this.older) {
      for (const client of this.clients) client.send('{"type":"broker:drain"}')
      while ([...this.#tasks].some(({ state }) => state === "running")) await once(this, "settled")
    }
    for (const client of this.clients) client.close(1001)
  }

  standingOffer(type = "javascript") {
    return this.offers.find((offer) => offer.taskType === type && offer.validFor === -1)
  }

  /**
   * The task's `state` goes from "queued" over "matched" and "running" to "done", with a `result`; or to "lost" with
   * its runner; or to "expired" when no runner takes it; or to "failed", with an `error`. Its `id` is new for each
   * match. The settings may name its `workflow`, and give its `data`, or the time that this takes to come, `dataMs`.
   */
  submit(type = "javascript", settings = {}) {
    const task = { type, settings, execution: String(++this.#executions), state: "queued", extensions: 0 }
    this.#tasks.add(task)
    task.expiry = setTimeout(() => this.#settle(task, { state: "expired" }), TAKEN_WITHIN_MS).unref()
    this.#match()
    return task
  }

  /** Gives each waiting task to the oldest live offer of its type. Only an arrival, or a refusal, starts this. */
  #match() {
    this.offers = this.offers.filter(
      ({ validFor, madeAt }) => validFor === -1 || madeAt + validFor >= performance.now(),
    )
    for (const task of this.#tasks) {
      const index = task.state === "queued" ? this.offers.findIndex(({ taskType }) => taskType === task.type) : -1
      if (index === -1) continue
      const [{ client, offerId }] = this.offers.splice(index, 1)
      const patience = setTimeout(() => this.#giveUpOn(task), ANSWER_WITHIN_MS).unref()
      Object.assign(task, { id: taskId(), state: "matched", client, patience })
      client.send(JSON.stringify({ type: "broker:taskofferaccept", offerId, taskId: task.id }))
    }
  }

  #requeue(task) {
    clearTimeout(task.patience)
    Object.assign(task, { state: "queued", client: undefined })
  }

  #extend(task) {
    if (this.older || task.extensions++ < MAX_EXTENSIONS) task.expiry.refresh()
  }

  #giveUpOn(task) {
    const { client } = task
    this.#requeue(task)
    if (this.older) return
    this.#extend(task)
    client.send(JSON.stringify({ type: "broker:taskcancel", taskId: task.id }))
    this.offers = this.offers.filter((offer) => offer.client !== client)
    this.#match()
  }

  #settle(task, outcome) {
    for (const timer of [task.expiry, task.patience]) clearTimeout(timer)
    this.#tasks.delete(task)
    this.emit("settled", Object.assign(task, outcome))
  }

  #obstacle(route) {
    if (this.sabotage[route].length > 0) return this.sabotage[route].shift()
    if (route === "health") return undefined
    this.#recent[route] = this.#recent[route].filter((time) => time > Date.now() - 1000)
    if (this.#recent[route].length >= this.rateLimit) {
      this.rateLimited++
      return 429
    }
    this.#recent[route].push(Date.now())
    return undefined
  }

  async #answer(request, response) {
    const reply = (status, body = {}) => {
      if (status !== "hang")
        response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body))
    }
    const route = `${request.method} ${request.url}`
    if (route === `GET ${this.#prefix}/healthz`) return reply(this.#obstacle("health") ?? 200, { status: "ok" })
    if (route !== `POST ${this.#prefix}/runners/auth`) return reply(404)
    const body = await json(request).catch(() => undefined)
    const refusal = this.#obstacle("auth") ?? (body?.token === this.authToken ? undefined : 403)
    if (refusal) return reply(refusal)
    const token = `grant-${id()}`
    this.grants.push(token)
    this.#unusedGrants.add(token)
    reply(200, { data: { token } })
  }

  #admit(request, socket, head) {
    const { pathname, searchParams } = new URL(request.url, "http://broker")
    const grant = request.headers.authorization?.slice("Bearer ".length)
    let refusal = pathname === `${this.#prefix}/runners/_ws` && searchParams.has("id") ? this.#obstacle("upgrade") : 404
    if (!refusal && !this.#unusedGrants.delete(grant)) refusal = 403
    if (refusal === "hang") return socket.resume().on("end", () => socket.destroy())
    if (refusal) return socket.end(`HTTP/1.1 ${refusal} No\r\n\r\n`)
    socket.cork() // n8n's first message can share a packet with the upgrade
    this.#webSockets.handleUpgrade(request, socket, head, (client) => {
      Object.assign(client, { id: searchParams.get("id"), socket })
      client.on("message", (data) => this.#hear(client, JSON.parse(data)))
      client.on("error", () => {}).on("close", () => this.#drop(client))
      this.#keepPinging(client)
      client.send('{"type":"broker:inforequest"}')
    })
    socket.uncork()
  }

  #keepPinging(client) {
    let unanswered = 0
    const beat = () => {
      if (unanswered++ === 0) return client.ping()
      client.close(1002)
      this.#drop(client)
    }
    const timer = setInterval(() => client.leadsNowhere || beat(), this.heartbeatMs).unref()
    client.on("close", () => clearInterval(timer))
    client.on("pong", () => {
      unanswered = 0
    })
  }

  #hear(client, message) {
    if (client.readyState !== client.OPEN) return
    this.received.push(message)
    const task = [...this.#tasks].find((held) => held.client === client && held.id === message.taskId)
    if (message.type === "runner:info") {
      client.isLauncher = message.name?.startsWith("launcher")
      const harm = client.isLauncher && this.sabotage.registration.shift()
      client.send(harm === "drain" ? '{"type":"broker:drain"}' : '{"type":"broker:runnerregistered"}')
      if (harm) client.close(1011)
    } else if (message.type === "runner:taskoffer") {
      this.offers.push({ ...message, client, madeAt: performance.now() })
      if (message.validFor === -1) this.emit("offer", message)
      this.#match()
    } else if (task === undefined) {
      // About a task that has moved on.
    } else if (message.type === "runner:taskdeferred") {
      // The task is free again only after the messages that came in the same packet.
      queueMicrotask(() => {
        this.#requeue(task)
        this.#extend(task)
        this.emit("deferred", task)
      })
    } else if (message.type === "runner:taskrejected") {
      this.#requeue(task)
      if (!this.older) this.#match()
    } else if (message.type === "runner:taskaccepted") {
      for (const timer of [task.expiry, task.patience]) clearTimeout(timer)
      task.state = "running"
      client.send(JSON.stringify({ type: "broker:tasksettings", taskId: task.id, settings: task.settings }))
    } else if (message.type === "runner:taskdatarequest") {
      this.#sendData(task, message.requestId)
    } else if (message.type === "runner:nodetypesrequest") {
      client.send(JSON.stringify({ ...message, type: "broker:nodetypes", nodeTypes: [] }))
    } else if (message.type === "runner:taskdone") {
      this.#settle(task, { state: "done", result: message.data })
    } else if (message.type === "runner:taskerror") {
      this.#settle(task, { state: "failed", error: message.error })
    }
  }

  #sendData({ id: taskId, client, execution, settings: { workflow = "Sample", dataMs, data: given } }, requestId) {
    const data = given ?? {
      workflow: { id: "w1", name: workflow },
      node: { name: "Code" },
      additionalData: { executionId: execution },
    }
    const send = () => client.send(JSON.stringify({ type: "broker:taskdataresponse", taskId, requestId, data }))
    if (dataMs) setTimeout(send, dataMs).unref()
    else send()
  }

  #drop(client) {
    this.offers = this.offers.filter((offer) => offer.client !== client)
    const held = [...this.#tasks].filter((task) => task.client === client)
    for (const task of held.filter(({ state }) => state === "running")) this.#settle(task, { state: "lost" })
    // The older broker waits out the time for an answer.
    const unanswered = this.older ? [] : held.filter(({ state }) => state === "matched")
    for (const task of unanswered) this.#requeue(task)
    if (unanswered.length > 0) this.#match()
  }
}
