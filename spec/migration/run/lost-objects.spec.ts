import { expect } from 'chai'
import { sql } from 'kysely'
import { rejection } from '../../support/rejection.js'
import { type Declare, NOTES, useProject } from '../project.js'

const TABLES = `${NOTES}
  create table replies (id integer, note_id integer constraint parent references notes);
  insert into replies values (1, 1), (2, 2);
  create sequence numbers`

const declare =
  (longest: number, parentColumn = 'note_id'): Declare =>
  (rls: any) => {
    const isShort = rls.function('is_short', {
      args: { body: 'text' },
      returns: 'boolean',
      definer: true,
      body: ({ args }) => sql`select length(${args.body}) < ${longest}`,
    })
    rls
      .table('notes')
      .isolateBy('org_id', 'orgId')
      .restrictive(`under_${longest}`, { using: (eb) => isShort({ body: eb.ref('body') }) })
      .columns({ update: ['body'] })
    rls
      .table('replies')
      .isolateThrough(parentColumn, 'notes.id', { allow: longest > 20 ? 'select' : undefined })
    rls.grant({ sequences: ['numbers'] })
  }

for (const through of ['provider', 'migrate()'] as const) {
  describe(`a run that stops before the last policy migration, through ${through}`, () => {
    const project = useProject('owner', TABLES, through)

    async function stoppedAfter(statements: string, later = declare(30)) {
      const p = project()
      const options = { readers: [`${p.app}_reader`] }
      await p.migrate(declare(20), options)
      const before = await p.snapshot()
      p.tableMigration(statements)
      await p.generate(later, options)
      return { p, before }
    }

    it('puts back functions, column limits, readers and other grants as they were', async () => {
      const { p, before } = await stoppedAfter(`
        drop function is_short cascade; drop sequence numbers; create sequence numbers;
        revoke all on notes from ${project().app}, ${project().app}_reader`)
      await p.up()
      expect(await p.snapshot()).to.eql(before)
      expect(
        await p.admin("select prosrc from pg_proc where proname = 'is_short' and prosrc ~ '< 20'"),
      ).to.have.length(1)
      await p.latest()
      expect(await p.check()).to.eql([])
    })

    it('takes a definer function that is made again away from PUBLIC', async () => {
      const { p } = await stoppedAfter(`
        drop function is_short cascade; create function is_short(text) returns boolean language sql as 'select true'`)
      await p.up()
      const [{ open }] = await p.admin(
        `select has_function_privilege('public', 'is_short(text)', 'execute') as open`,
      )
      expect(open).to.equal(false)
      expect(await p.asOrg(1, "select is_short(repeat('x', 25))")).to.eql([false])
    })

    it('refuses to lose the foreign key of a parent', async () => {
      const { p, before } = await stoppedAfter('alter table replies drop constraint parent')
      expect((await rejection(p.up())).message).to.contain('no foreign key')
      expect(await p.snapshot()).to.eql(before)
    })

    it('lets the column of that key be renamed', async () => {
      const { p } = await stoppedAfter('alter table replies rename note_id to about', declare(30, 'about'))
      await p.up()
      expect(await p.asOrg(2, 'select id from replies')).to.eql([2])
      await p.up()
      expect(await p.check()).to.eql([])
    })

    it('does not fail for a key that was lost before the run', async () => {
      const { p } = await stoppedAfter('select 1')
      await p.query('alter table replies drop constraint parent')
      expect(await p.latest()).to.have.length(2)
      expect(p.warnings.join()).to.contain('no foreign key')
    })
  })
}
