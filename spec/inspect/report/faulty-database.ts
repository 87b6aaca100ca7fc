import { ORG, type tenantDatabase } from '../verify/tenant-database.js'

export const TABLE = '<img src=x onerror=alert(1)>"'
export const POLICY = '</code><script>alert(2)</script>'
export const CONTEXT = '"><svg onload=alert(3)>'

/** Every value in every row, and in every context, has one of these in it. */
export const SECRETS = ['7310001', '7310002', '9420001', '9420002', '9420003', 'classified']
export const contexts = { alice: { orgId: 7310001 }, [CONTEXT]: { orgId: 7310002 } }

/** Something for each part of a report: a table that holds, leaks, a table that takes no row, drift, shared rows, markup. */
export async function startFaulty(t: ReturnType<typeof tenantDatabase>) {
  const odd = `"${TABLE.replaceAll('"', '""')}"`
  const tenantTables = ['invoices', 'orders', 'payments', 'drafts', odd]
  await t.start(
    `${tenantTables.map((name) => `create table ${name} (id int, org_id int, title text, primary key (org_id, id));`).join('')}
     insert into invoices values (9420001, 7310001, 'classified a'), (9420002, 7310002, 'classified b');
     ${['orders', 'payments', odd].map((name) => `insert into ${name} table invoices;`).join('')}
     create table notes as table invoices; alter table notes add primary key (id);
     insert into notes values (9420003, null, 'classified c');
     alter table drafts add check (false);
     create table countries (code text);
     create view all_orders as table orders; grant select on all_orders to ${t.app};
     create function stop() returns trigger language plpgsql as $$ begin raise 'not %', old.title; end $$;
     create trigger stop before delete on payments for each row execute function stop()`,
    (rls) => {
      for (const name of ['invoices', 'orders', 'payments', 'drafts', { schema: 'public', name: TABLE }]) {
        rls.table(name).isolateBy('org_id', 'orgId')
      }
      rls
        .table('notes')
        .permissive('own', { using: (eb: any, ctx: any) => eb('org_id', '=', ctx.orgId) })
        .permissive('common', { for: 'select', using: (eb: any) => eb('org_id', 'is', null) })
      rls.table('countries').unprotected()
    },
  )
  await t.scratch.query(`
    create policy "${POLICY}" on ${odd} as restrictive using (title <> '</script><b>\u202e' and ${ORG} is not null);
    alter role ${t.app} set rls.org_id = 7310001`)
}
