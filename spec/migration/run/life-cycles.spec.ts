import { expect } from 'chai'
import fc from 'fast-check'
import { rejection } from '../../support/rejection.js'
import { type Project, useProject } from '../project.js'
import {
  CHANGES,
  type Choice,
  firstModel,
  firstTables,
  generate,
  type Model,
  mistakes,
} from './life-cycle-model.js'

/** `LIFE_CYCLES=200` runs more, and `LIFE_CYCLE_SEED` others. */
const LIVES = Number(process.env.LIFE_CYCLES ?? 6)
const FIRST_SEED = Number(process.env.LIFE_CYCLE_SEED ?? 1)
const DEPLOYS = 5

function picker(seed: number) {
  const numbers = fc.sample(fc.noBias(fc.nat(1e6)), { seed, numRuns: 500 })
  return <T>(...options: T[]) => options[numbers.pop()! % options.length]!
}

async function expectIsolated(p: Project, { role, tables, view }: Model) {
  // A table that has left the registry stays closed, and `check` warns that readers miss its rows.
  const left = tables.notes && !tables.notes.boundary ? `public.${tables.notes.name}` : undefined
  expect((await p.check()).filter(({ rule, object }) => rule !== 'reader-bound' || object !== left)).to.eql(
    [],
  )
  const declared = Object.values(tables).filter(({ boundary }) => boundary)
  const statements = [
    ...declared.map(({ name }) => `select id from ${name}`),
    ...declared
      .filter((one) => one !== tables.members)
      .map(({ name }) => `update ${name} set title = 'same' returning id`),
    ...(view ? ['select id from titles'] : []),
  ]
  for (const id of [1, 2]) {
    for (const statement of statements)
      expect(await p.query(`set role ${role}; set rls.org_id = ${id}; ${statement}`), statement).to.eql([
        { id },
      ])
  }
}

/** Undo records tell how a database got where it is, and roles belong to the server. */
async function catalog(p: Project) {
  const { roles, functions, ...rest } = await p.snapshot()
  return { ...rest, functions: functions.filter((name) => !name.startsWith('kysely_rls_undo_')) }
}

for (const through of ['provider', 'migrate()'] as const) {
  describe(`random life cycles of a project, through ${through}`, () => {
    const project = useProject('owner', '', through)

    for (let seed = FIRST_SEED + (through === 'provider' ? 0 : 1); seed < FIRST_SEED + LIVES; seed += 2) {
      it(`applies nothing or isolates the tenants, and builds the same anew: seed ${seed}`, async () => {
        const [p, pick, log] = [project(), picker(seed), [] as string[]]
        let model = firstModel(p)
        p.tableMigration(firstTables(model))
        await generate(p, model)
        await p.latest()
        try {
          for (let deploy = 0; deploy < DEPLOYS; deploy++) {
            const [before, restoreHistory, known] = [
              await p.snapshot(),
              p.keepHistory(),
              structuredClone(model),
            ]
            const choice = () => {
              const [slot, table] = pick(...Object.entries(model.tables))
              return { p, model, slot, table, pick } as Choice
            }
            log.push('deploy:')
            for (let count = pick(1, 2, 3); count > 0; count--) {
              const [[name, change], chosen] = [pick(...Object.entries(CHANGES)), choice()]
              log.push(`${name} (${chosen.table.name}),`)
              await change(chosen)
            }
            if (pick(true, true, true, false)) await p.latest()
            else {
              const [name, write] = pick(...Object.entries(mistakes(choice())))
              log.push(`and by mistake ${name};`)
              write()
              expect((await rejection(p.latest())).code).to.equal('RLS_MIGRATION_FAILED')
              expect(await p.snapshot()).to.eql(before)
              restoreHistory()
              model = known
              await generate(p, model)
            }
            await expectIsolated(p, model)
          }
          log.push('then the whole history anew')
          const grown = await catalog(p)
          await p.query(
            'drop schema public cascade; create schema public; grant usage on schema public to public',
          )
          await p.latest()
          expect(await catalog(p)).to.eql(grown)
        } catch (error) {
          console.log(log.join(' '))
          throw error
        }
      })
    }
  })
}
