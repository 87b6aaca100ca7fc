import { expect } from 'chai'
import fc from 'fast-check'
import { sql } from 'kysely'
import {
  appliesTo,
  isFiltered,
  may,
  mayDrawFrom,
  mayOnWhole,
} from '../../../lib/analysis/access/privileges.js'
import { RoleGraph } from '../../../lib/analysis/access/role-graph.js'
import { rolledBack } from '../../../lib/base/rolled-back.js'
import { readCatalog } from '../../../lib/catalog/read-catalog.js'
import { scratchDatabase } from '../../support/scratch-database.js'

const SERVER_SAYS = `
  select has_schema_privilege(c.relnamespace, 'usage') as schema, row_security_active(c.oid) as filtered,
    has_table_privilege(c.oid, 'select') as whole, has_any_column_privilege(c.oid, 'select') as some,
    has_column_privilege(c.oid, 'body', 'update') as column, has_table_privilege(c.oid, 'delete') as delete,
    has_sequence_privilege($1::text::oid, 'usage, update') as sequence,
    exists (select from pg_policy, unnest(polroles) r where polrelid = c.oid and pg_has_role(r, 'usage')) as policy
  from pg_class c where relname = 'notes'`

describe('what the analysis says a role may do', () => {
  it('is what the server says, whatever the grants and memberships', async () => {
    const scratch = await scratchDatabase()
    const roles = ['a', 'b', 'c', 'd'].map(scratch.role)
    const role = fc.constantFrom(...roles)
    const grantee = fc.constantFrom(...roles, 'public')
    const text = (...parts) =>
      fc
        .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
        .map((words) => words.join(' '))
    const privilege = fc.constantFrom(
      'select on s.notes',
      'select (id) on s.notes',
      'update (body) on s.notes',
      'update (id), delete on s.notes',
      'usage on schema s',
      'usage on s.notes_id_seq',
      'select on s.notes_id_seq',
      'update on s.notes_id_seq',
    )
    const change = fc.oneof(
      text('grant', privilege, 'to', grantee),
      // From an earlier role to a later one, since memberships cannot form a circle.
      fc
        .subarray(roles, { minLength: 2, maxLength: 2 })
        .map(([group, member]) => `grant ${group} to ${member}`),
      text('grant', fc.constantFrom('pg_read_all_data', 'pg_write_all_data'), 'to', role),
      text('alter role', role, fc.constantFrom('noinherit', 'bypassrls', 'superuser')),
      text('alter table s.notes owner to', role),
      text('alter table s.notes', fc.constantFrom('force', 'disable'), 'row level security'),
      text('revoke all on s.notes from', role),
    )
    try {
      await scratch.query(`
        ${roles.map((name) => `create role ${name};`).join('')}
        create schema s; create table s.notes (id serial, body text); alter table s.notes enable row level security;
        create policy p on s.notes to ${roles[0]} using (true)`)
      const [{ sequence }] = await scratch.query(`select 's.notes_id_seq'::regclass::oid as sequence`)
      const db = scratch.kysely()
      const seen = new Set<string>()
      const agree = (changes: string[]) =>
        rolledBack(db, {}, async (trx) => {
          await sql.raw(changes.join(';')).execute(trx)
          const catalog = await readCatalog(trx, ['roles', 'memberships', 'columns', 'policies'])
          const [graph, notes] = [new RoleGraph(catalog), catalog.relations[0]]
          for (const name of roles) {
            const identity = graph.identity(name)
            await sql.raw(`set local role ${name}`).execute(trx)
            const {
              rows: [server],
            } = await sql.raw<any>(SERVER_SAYS.replace('$1', sequence)).execute(trx)
            expect({
              schema: graph.uses(identity, 's'),
              filtered: isFiltered(identity, notes),
              whole: mayOnWhole(identity, notes, 'select'),
              some: may(identity, notes, 'select'),
              column: may(identity, notes, 'update', 'body'),
              delete: may(identity, notes, 'delete'),
              sequence: mayDrawFrom(identity, notes.columns[0].sequences[0]),
              // No policy is ever applied to a superuser, who counts as a member of every role.
              policy: identity.superuser || appliesTo(identity, notes.policies[0]),
            }).to.deep.equal(server)
            for (const answer of Object.entries(server)) seen.add(answer.join())
          }
        })
      await fc.assert(
        fc.asyncProperty(fc.array(change, { minLength: 4, maxLength: 14, size: 'max' }), agree),
        { numRuns: Number(process.env.RUNS ?? 40), seed: 1 },
      )
      expect(seen.size, 'each question had both answers').to.equal(16)
    } finally {
      await scratch.drop()
    }
  })
})
