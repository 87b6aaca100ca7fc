import { createHash } from 'node:crypto'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { RlsError } from '../../../base/rls-error.js'
import type { Script } from './formula.js'
import type { Term } from './terms.js'

/** The part of z3-solver that is used. Its own types are not imported, as it may not be installed. */
interface Z3 {
  mk_config(): unknown
  mk_context(config: unknown): unknown
  del_config(config: unknown): void
  del_context(context: unknown): void
}

/** Its WebAssembly module. */
interface Module {
  readonly HEAPU32: Uint32Array
  _malloc(bytes: number): number
  _free(address: number): void
  ccall(name: string, result: 'void', types: readonly 'number'[], args: readonly unknown[]): void
  async_call(start: () => void): Promise<string>
}

interface Loaded {
  readonly Z3: Z3
  readonly em: Module
}

type Library = { init(): Promise<Loaded> }

export interface Question {
  readonly script: Script
  readonly milliseconds: number
  /** The terms whose values are wanted. */
  readonly show?: readonly Term[]
  /** As many of these as possible are to hold, and each group counts for more than the next. */
  readonly prefer?: readonly (readonly Term[])[]
}

export type Model = ReadonlyMap<Term, Term>

/** Only `impossible` is relied on. A model of a script with quantifiers may be wrong. */
export type Answer =
  { readonly is: 'impossible' | 'unknown' } | { readonly is: 'possible'; readonly model: Model }

// In a variable, so that a bundler does not look for it.
const PACKAGE = 'z3-solver'

// The formulas have many cases and next to no arithmetic, and these options make Z3 several times faster on them.
const PREAMBLE =
  '(set-option :smt.auto_config false)(set-option :smt.case_split 3)(set-option :smt.arith.solver 2)(declare-sort Row 0)'

/** The part of a question's time that may go to making sure of a likely model. */
const MODEL_SHARE = 0.1

let loading: Promise<Loaded> | undefined
/** Z3 answers one call at a time in a process. */
let queue: Promise<unknown> = Promise.resolve()

async function load(): Promise<Loaded> {
  const copies: (() => Library | Promise<Library>)[] = [
    () => import(PACKAGE),
    () => createRequire(resolve('package.json'))(PACKAGE),
  ]
  let cause: unknown
  for (const copy of copies) {
    try {
      return await (await copy()).init()
    } catch (error) {
      cause ??= error
    }
  }
  loading = undefined
  throw new RlsError('RLS_UNSUPPORTED', 'prove needs the Z3 solver. Run: npm install --save-dev z3-solver', {
    cause,
  })
}

/** The values in the answer to `get-value`, in order. Each is the last part of its pair. */
function valuesIn(answer: string): Term[] {
  const values: Term[] = []
  let depth = 0
  let start = 0
  for (const { 0: token, index } of answer.matchAll(/[()]|[^\s()]+/g)) {
    if (depth === 2 && token !== ')') start = index
    if (depth === 2 && token === ')') values.push(answer.slice(start, index).trim().replace(/\s+/g, ' '))
    depth += token === '(' ? 1 : token === ')' ? -1 : 0
  }
  return values
}

function shapeOf(text: string): string {
  const numbers = new Map<string, number>()
  const renumbered = text.replace(/[$?]\d+/g, (name) => {
    if (!numbers.has(name)) numbers.set(name, numbers.size)
    return `${name[0]}${numbers.get(name)}`
  })
  return createHash('sha256').update(renumbered).digest('base64')
}

export class Solver {
  readonly #z3: Z3
  readonly #module: Module
  readonly #context: unknown
  readonly #impossible = new Set<string>()

  private constructor({ Z3: z3, em }: Loaded) {
    this.#module = em
    this.#z3 = z3
    const config = z3.mk_config()
    this.#context = z3.mk_context(config)
    z3.del_config(config)
  }

  /** Runs `work` with a solver, after any other work has ended. Throws `RLS_UNSUPPORTED` without z3-solver. */
  static use<T>(work: (solver: Solver) => Promise<T>): Promise<T> {
    const turn = queue.then(async () => {
      loading ??= load()
      const solver = new Solver(await loading)
      try {
        await solver.#send(PREAMBLE)
        return await work(solver)
      } finally {
        solver.#z3.del_context(solver.#context)
      }
    })
    queue = turn.catch(() => {})
    return turn
  }

  async ask({ script, milliseconds, show = [], prefer = [] }: Question): Promise<Answer> {
    if (script.text.includes('(assert false)')) return { is: 'impossible' }
    if (milliseconds < 1) return { is: 'unknown' }
    // Most tables of an app have the same few policies, and so pose the same questions under other names.
    const shape = shapeOf(script.text)
    if (this.#impossible.has(shape)) return { is: 'impossible' }
    const wishes = prefer.flatMap((group, at) =>
      group
        .filter(script.mentions)
        .map((term) => `(assert-soft ${term} :weight ${20 ** (prefer.length - at)})`),
    )
    const deadline = Date.now() + milliseconds
    const shown = [...new Set(show)].filter(script.mentions)
    await this.#send(['(push)', script.text, ...wishes].join('\n'))
    // By matching alone Z3 finds most proofs much sooner. Where it finds none, it has a model that is likely right.
    let answer = await this.#check(false, milliseconds, shown)
    if (answer.is === 'likely') {
      // Where no model is wanted, all the time that is left goes to finding a proof.
      const left = Math.min(deadline - Date.now(), milliseconds * (shown.length > 0 ? MODEL_SHARE : 1))
      const sure = await this.#check(true, left, shown)
      answer = sure.is === 'unknown' && shown.length > 0 ? answer : sure
    }
    await this.#send('(pop)')
    if (answer.is === 'impossible') this.#impossible.add(shape)
    return answer.is === 'likely' ? { ...answer, is: 'possible' } : answer
  }

  async #check(
    buildsModels: boolean,
    milliseconds: number,
    shown: readonly Term[],
  ): Promise<Answer | { is: 'likely'; model: Model }> {
    const limit = `(set-option :timeout ${Math.ceil(Math.max(1, milliseconds))})`
    const verdict = await this.#send(`(set-option :smt.mbqi ${buildsModels})${limit}(check-sat)`)
    // The limit would also cut short the commands that follow.
    const reason = await this.#send('(set-option :timeout 4294967295)(get-info :reason-unknown)')
    if (verdict === 'unsat') return { is: 'impossible' }
    if (verdict !== 'sat' && !reason.includes('incomplete')) return { is: 'unknown' }
    const answer = shown.length > 0 ? await this.#evaluate(`(get-value (${shown.join(' ')}))`) : ''
    if (answer.includes('(error')) return { is: 'unknown' }
    const values = valuesIn(answer)
    const model = new Map(shown.map((term, at) => [term, values[at] ?? '']))
    return verdict === 'sat' ? { is: 'possible', model } : { is: 'likely', model }
  }

  /**
   * z3-solver's own `eval_smtlib2_string` puts the text on the stack, which is reused while its thread still
   * reads it. So the text goes on the heap.
   */
  async #evaluate(text: string): Promise<string> {
    const module = this.#module
    const bytes = Buffer.from(`${text}\0`)
    const address = module._malloc(bytes.length)
    try {
      new Uint8Array(module.HEAPU32.buffer).set(bytes, address)
      return await module.async_call(() =>
        module.ccall('async_Z3_eval_smtlib2_string', 'void', ['number', 'number'], [this.#context, address]),
      )
    } finally {
      module._free(address)
    }
  }

  async #send(text: string): Promise<string> {
    const answer = (await this.#evaluate(text)).trim()
    // Z3 skips a command that it cannot read, and would then answer another question.
    if (!answer.includes('(error')) return answer
    if (text.endsWith('(check-sat)') && /canceled|timeout/.test(answer)) return 'unknown'
    throw new Error(`Z3 refused a formula, which is a fault of kysely-rls: ${answer.slice(0, 300)}`)
  }
}
