import { Clock, Effect, Either, Fiber, Layer, Queue, Redacted, type Scope } from "effect"
import { BrokerClient, type BrokerRoutes } from "../../../src/broker/BrokerClient.js"
import type { BrokerMessage, LauncherMessage } from "../../../src/broker/messages.js"
import { BrokerFault, type FaultKind } from "../../../src/domain/BrokerFault.js"

type Route = "health" | "auth" | "connect"

/** The turns of the scheduler in which the launcher deals with a message. */
const TURNS_FOR_A_MESSAGE = 2

export const fault = (kind: FaultKind): BrokerFault => new BrokerFault({ kind, detail: kind })

export interface FakeConnection {
  readonly id: string
  readonly sent: Array<LauncherMessage>
  /** The type of its standing offer, while it has one. */
  offer: string | undefined
  standingId?: string
  isBroken: boolean
  /** Nothing passes any more, and the launcher has not been told. */
  leadsNowhere: boolean
  /** While what the broker says is held up on its way, the messages that have yet to arrive. */
  delayed: Array<BrokerMessage> | undefined
  /** What the broker says arrives only once the result is called. */
  readonly delay: () => () => void
  readonly say: (message: BrokerMessage) => void
  readonly break: (kind: FaultKind) => void
}

/** The BrokerClient service, as a broker in memory. */
export class FakeBroker {
  up = true
  /** It upgrades, and then says nothing. */
  mute = false
  /** How long it takes to read a message. */
  lagMs = 0
  /** It answers nothing until this time, and then catches up. */
  stalledUntil = 0
  /** Kinds of fault for the next calls; "hang" is a timeout after 5 s. */
  faults: Record<Route, Array<FaultKind | "hang">> = { health: [], auth: [], connect: [] }
  /** What a route gives once those are used up. */
  lasting: Partial<Record<Route, FaultKind | "hang">> = {}
  /** How long it takes to issue a grant. */
  grantMs = 0
  /** Called in place of the answer to a registration. */
  onRegister = (connection: FakeConnection): void => connection.say({ type: "broker:runnerregistered" })
  /** The time of every call. */
  readonly calls: Record<Route, Array<number>> = { health: [], auth: [], connect: [] }
  readonly grantsUsed: Array<string> = []
  readonly connections = new Set<FakeConnection>()
  /** The types that have a task waiting. Every offer of the launcher for one is accepted. */
  readonly waiting = new Set<string>()
  /** What tells its grants from another broker's. */
  grantPrefix = "grant"
  /** Whether a runner takes the waiting tasks of that type, with its older offers. */
  hasRoom = (_type: string): boolean => false
  /** Called when it accepts an offer of the launcher. */
  onAccept = (_type: string, _connection: FakeConnection): void => {}
  /** Called when the launcher hands a task back. */
  onDeferral = (_connection: FakeConnection): void => {}
  onSecondStandingOffer = (): void => {}
  onBreak = (_connection: FakeConnection, _kind: FaultKind): void => {}
  /** Called when it ends its runners' connections. */
  onDown = (): void => {}
  #issued = 0

  #attempt(route: Route): Effect.Effect<void, BrokerFault> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) => {
      this.calls[route].push(now)
      const kind = this.up ? (this.faults[route].shift() ?? this.lasting[route]) : "refused"
      if (kind === "hang") return Effect.delay(fault("timed-out"), 5000)
      if (kind) return fault(kind)
      const delayMs = Math.max(route === "auth" ? this.grantMs : 0, this.stalledUntil - now)
      return delayMs > 0 ? Effect.sleep(delayMs) : Effect.void
    })
  }

  /** Does the work at once, or in a fiber of its own when the broker gets to it. The result waits for it. */
  #afterLag(work: Effect.Effect<void>, scope: Scope.Scope): Effect.Effect<Effect.Effect<void>> {
    return Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const delayMs = Math.max(this.lagMs, this.stalledUntil - now)
      return delayMs === 0
        ? Effect.as(work, Effect.void)
        : Effect.map(Effect.forkIn(Effect.delay(work, delayMs), scope), Fiber.join)
    })
  }

  /** As on a socket, the answer comes after the messages before it, and never on a connection that has ended. */
  #roundTrip(connection: FakeConnection, way: Effect.Latch, scope: Scope.Scope): Effect.Effect<void> {
    return Effect.flatten(this.#afterLag(Effect.void, scope)).pipe(
      Effect.zipRight(way.await),
      Effect.zipRight(Effect.repeatN(Effect.yieldNow(), TURNS_FOR_A_MESSAGE)),
      Effect.flatMap(() => (connection.isBroken || connection.leadsNowhere ? Effect.never : Effect.void)),
    )
  }

  #hear(connection: FakeConnection, message: LauncherMessage): void {
    if (connection.isBroken || connection.leadsNowhere) return
    if (message.type !== "runner:info" && connection.sent.length === 0) throw new Error("It has not registered")
    connection.sent.push(message)
    if (message.type === "runner:info") this.onRegister(connection)
    if (message.type === "runner:taskdeferred") this.onDeferral(connection)
    if (message.type !== "runner:taskoffer") return
    if (message.validFor === -1 && connection.offer) this.onSecondStandingOffer()
    if (message.validFor === -1) Object.assign(connection, { offer: message.taskType, standingId: message.offerId })
    if (this.hasRoom(message.taskType)) this.waiting.delete(message.taskType)
    if (this.waiting.has(message.taskType)) this.#accept(connection, message.taskType, message.offerId)
  }

  /** The oldest offer gets the task, which is the standing one if there is one. */
  #accept(connection: FakeConnection, type: string, newestId = ""): void {
    const offerId = (connection.offer && connection.standingId) || newestId
    connection.offer = undefined
    this.onAccept(type, connection)
    connection.say({ type: "broker:taskofferaccept", taskId: "task-1", offerId })
  }

  readonly #connect: BrokerRoutes["connect"] = (id, grant) =>
    Effect.gen(this, function* () {
      const scope = yield* Effect.scope
      const inbox = yield* Queue.unbounded<Either.Either<BrokerMessage, BrokerFault>>()
      const way = yield* Effect.makeLatch(true)
      const connection: FakeConnection = {
        id,
        sent: [],
        offer: undefined,
        isBroken: false,
        leadsNowhere: false,
        delayed: undefined,
        delay: () => {
          const messages: Array<BrokerMessage> = []
          connection.delayed = messages
          way.unsafeClose()
          return () => {
            connection.delayed = undefined
            if (!connection.isBroken) messages.forEach(connection.say)
            way.unsafeOpen()
          }
        },
        say: (message) => connection.delayed?.push(message) ?? Queue.unsafeOffer(inbox, Either.right(message)),
        break: (kind) => {
          Object.assign(connection, { offer: undefined, isBroken: true })
          this.onBreak(connection, kind)
          Queue.unsafeOffer(inbox, Either.left(fault(kind)))
        },
      }
      if (this.grantsUsed.includes(Redacted.value(grant))) throw new Error("That grant is spent")
      this.grantsUsed.push(Redacted.value(grant))
      yield* Effect.acquireRelease(
        Effect.sync(() => this.connections.add(connection)),
        () => Effect.sync(() => this.connections.delete(connection)),
      )
      yield* Effect.match(this.#attempt("connect"), {
        onFailure: ({ kind }) => connection.break(kind),
        onSuccess: () => this.mute || connection.say({ type: "broker:inforequest" }),
      })
      const send = (message: LauncherMessage): Effect.Effect<void> =>
        this.#afterLag(
          Effect.sync(() => this.#hear(connection, message)),
          scope,
        )
      return {
        receive: Effect.flatten(Queue.take(inbox)),
        send,
        sendEvery: (intervalMs, next) =>
          Effect.forever(
            Effect.zipRight(
              Effect.suspend(() => send(next())),
              Effect.sleep(intervalMs),
            ),
          ),
        timedOut: () => fault("timed-out"),
        roundTrip: this.#roundTrip(connection, way, scope),
      }
    })

  readonly routes: BrokerRoutes = {
    checkReady: this.#attempt("health"),
    requestGrant: Effect.map(this.#attempt("auth"), () => Redacted.make(`${this.grantPrefix}-${++this.#issued}`)),
    connect: this.#connect,
  }

  readonly layer: Layer.Layer<BrokerClient> = Layer.succeed(BrokerClient, { at: () => this.routes })

  /** The connection that has a standing offer for that type. */
  offer(type = "javascript"): FakeConnection | undefined {
    return [...this.connections].find(({ offer, leadsNowhere }) => offer === type && !leadsNowhere)
  }

  /** Gives the standing offer a task that is gone by the next offer. */
  accept(type = "javascript"): void {
    const connection = this.offer(type)
    if (connection) this.#accept(connection, type)
  }

  /** Queues a task that waits until a runner has room. */
  submit(type = "javascript"): void {
    if (this.hasRoom(type)) return
    this.waiting.add(type)
    this.accept(type)
  }

  /** As n8n 2.41 when an acceptance has had no answer for 2 s: it drops all the offers of that connection. */
  giveUpOn(connection: FakeConnection): void {
    connection.offer = undefined
    connection.say({ type: "broker:taskcancel" })
  }

  /** Closes the port and gives notice, as n8n does first. */
  drain(): void {
    this.up = false
    for (const connection of this.connections) if (!connection.leadsNowhere) connection.say({ type: "broker:drain" })
  }

  /** Ends every connection, and refuses new ones. "going-away" is n8n's goodbye. */
  goDown(kind: FaultKind = "closed"): void {
    this.up = false
    this.onDown()
    for (const connection of this.connections) connection.break(kind)
  }
}
