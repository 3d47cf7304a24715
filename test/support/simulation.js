// Mock Layers for a broker and for runner processes. Time is the TestClock's, and the handshake is the real one.
import { Clock, Deferred, Effect, Either, Exit, Layer, Queue, Redacted, TestClock } from "effect"
import { BrokerClient } from "../../src/broker/BrokerClient.js"
import { BrokerFault } from "../../src/broker/faults.js"
import { Handshake } from "../../src/broker/Handshake.js"
import { Config } from "../../src/config/Config.js"
import { Events } from "../../src/cycle/Events.js"
import { program } from "../../src/cycle/program.js"
import { makeShutdown, Shutdown } from "../../src/cycle/Shutdown.js"
import { StatusBoard } from "../../src/output/status.js"
import { CannotStart } from "../../src/runner/executable.js"
import { RunnerProcess } from "../../src/runner/RunnerProcess.js"
import { settingsOf } from "./host.js"

export const fault = (kind) => new BrokerFault({ kind, detail: kind })

/** Lets every fiber run until it waits, `ms` later. */
export const pass = (ms = 0) => Effect.zipRight(TestClock.adjust(ms), TestClock.adjust(0))

class Broker {
  up = true
  /** Kinds of fault for the next calls; "hang" is a timeout after 5 s. */
  faults = { health: [], auth: [], connect: [] }
  /** The time of every call. */
  calls = { health: [], auth: [], connect: [] }
  grantsUsed = []
  connections = new Set()
  #issued = 0

  #attempt(route) {
    return Effect.flatMap(Clock.currentTimeMillis, (now) => {
      this.calls[route].push(now)
      const kind = this.up ? this.faults[route].shift() : "refused"
      if (kind === "hang") return Effect.delay(fault("timed-out"), 5000)
      return kind ? fault(kind) : Effect.void
    })
  }

  #connect = (id, grant) =>
    Effect.gen(this, function* () {
      const inbox = yield* Queue.unbounded()
      const connection = {
        id,
        sent: [],
        say: (message) => Queue.unsafeOffer(inbox, Either.right(message)),
        break: (kind) => {
          connection.offer = undefined
          Queue.unsafeOffer(inbox, Either.left(fault(kind)))
        },
      }
      this.grantsUsed.push(Redacted.value(grant))
      yield* Effect.acquireRelease(
        Effect.sync(() => this.connections.add(connection)),
        () => Effect.sync(() => this.connections.delete(connection)),
      )
      yield* Effect.match(this.#attempt("connect"), {
        onFailure: ({ kind }) => connection.break(kind),
        onSuccess: () => this.mute || connection.say({ type: "broker:inforequest" }),
      })
      const send = (message) =>
        Effect.sync(() => {
          connection.sent.push(message)
          if (message.type === "runner:info") connection.say({ type: "broker:runnerregistered" })
          connection.offer = message.type === "runner:taskoffer" && this.up ? message.taskType : undefined
        })
      return {
        receive: Effect.flatten(Queue.take(inbox)),
        send,
        hangUp: Effect.sync(() => this.connections.delete(connection)),
      }
    })

  layer = Layer.succeed(BrokerClient, {
    checkReady: this.#attempt("health"),
    requestGrant: Effect.map(this.#attempt("auth"), () => Redacted.make(`grant-${++this.#issued}`)),
    connect: this.#connect,
  })

  offer(type = "javascript") {
    return [...this.connections].find(({ offer }) => offer === type)
  }

  accept(type) {
    this.offer(type)?.say({ type: "broker:taskofferaccept", taskId: "task-1" })
  }

  goDown() {
    this.up = false
    for (const connection of this.connections) connection.break("closed")
  }
}

class Processes {
  /** Every runner that was started. */
  all = []
  /** Types whose command is missing. */
  missing = new Set()
  bootAtOnce = true
  /** The most runners that any type has had at one time. */
  mostAtOnce = 0

  #inspect = ({ type }) =>
    Effect.suspend(() => (this.missing.has(type) ? new CannotStart({ problem: "no such command" }) : Effect.void))

  #start = (runner, grant) =>
    Effect.gen(this, function* () {
      yield* this.#inspect(runner)
      const exit = yield* Deferred.make()
      const child = {
        type: runner.type,
        grant: Redacted.value(grant),
        startedAt: yield* Clock.currentTimeMillis,
        alive: true,
        up: this.bootAtOnce,
        healthy: true,
        checks: [],
        signals: [],
        end: (code, signal = null) => {
          child.alive = false
          Deferred.unsafeDone(exit, Exit.succeed({ code, signal, lastErrors: ["last words"] }))
        },
      }
      const kill = Effect.sync(() => {
        if (child.alive) child.signals.push("SIGKILL")
        child.end(null, "SIGKILL")
      })
      const checkHealth = Effect.flatMap(Clock.currentTimeMillis, (now) => {
        child.checks.push(now)
        if (child.healthy === "slow") return Effect.delay(Effect.fail("timed out"), 5000)
        return child.healthy ? Effect.void : Effect.fail("HTTP 500")
      })
      yield* Effect.addFinalizer(() => kill)
      const pid = this.all.push(child)
      this.mostAtOnce = Math.max(this.mostAtOnce, this.living(runner.type).length)
      return {
        pid,
        exit: Deferred.await(exit),
        isUp: Effect.suspend(() => (child.defect ? Effect.die(child.defect) : Effect.succeed(child.up))),
        checkHealth,
        terminate: Effect.sync(() => child.signals.push(child.up ? "SIGTERM" : "SIGTERM too early")),
        kill,
      }
    }).pipe(Effect.uninterruptible)

  layer = Layer.succeed(RunnerProcess, { inspect: this.#inspect, start: this.#start })

  living(type) {
    return this.all.filter((child) => child.alive && (type === undefined || child.type === type))
  }
}

/** Forks the main program. `prepare` sets the scene first. */
export const simulate = ({ types = ["javascript"], warm = [], env, prepare } = {}) =>
  Effect.gen(function* () {
    const world = { broker: new Broker(), processes: new Processes(), events: [] }
    const shutdown = makeShutdown()
    const board = new StatusBoard(types)
    world.readiness = () => board.readiness
    world.signal = (name) =>
      Effect.zipRight(
        Effect.sync(() => shutdown.request(name)),
        pass(),
      )
    /** Undefined while the program runs. */
    world.exitCode = () => world.fiber.unsafePoll()?.value
    world.seen = (tag) => world.events.filter(({ _tag }) => _tag === tag)
    /** Gives a task to the standing offer, and returns the runner that it starts. */
    world.launch = (type = "javascript") =>
      Effect.sync(() => world.broker.accept(type)).pipe(
        Effect.zipRight(pass()),
        Effect.map(() => world.processes.living(type)[0]),
      )
    prepare?.(world)
    const layers = Layer.mergeAll(
      Layer.succeed(Config, {
        settings: settingsOf(env),
        runners: types.map((type) => ({ type, keepWarm: warm.includes(type) })),
      }),
      Layer.succeed(Events, new Set([(event) => world.events.push(event), board.record])),
      Layer.succeed(Shutdown, shutdown),
      Layer.provideMerge(Handshake.layer, world.broker.layer),
      world.processes.layer,
    )
    world.fiber = yield* Effect.fork(Effect.provide(program, layers))
    yield* pass()
    return world
  })
