import { createRls } from '../../../lib/index.js'
import { type App, type Condition, keyTo, parentsOf, RANKS } from './arbitrary-app.js'

/** The registry of a random app. `role` gives the name of one of its roles. */
export function declareApp(app: App, role: (suffix: string) => string) {
  const bypass = {
    none: undefined,
    role: { role: role('exempt') },
    policies: { role: role('admin'), by: 'policies' as const },
    setting: 'setting' as const,
  }[app.bypass]
  const rls: any = createRls<any>({
    role: role('app'),
    ...(bypass && { bypass }),
    ...(app.reader && { readers: [role('reader')] }),
  }).withContext({ org: { type: 'integer', optional: true }, user: { type: 'integer', optional: true } })

  const members = rls.membership('members', {
    tenant: 'org',
    user: 'usr',
    field: 'user',
    ...(app.ranks > 0 && { rank: { column: 'rank', order: RANKS.slice(0, app.ranks) } }),
    ...(app.activeOnly && { where: (eb) => eb('flag', '=', true) }),
    ...(app.managedBy !== undefined && { managedBy: RANKS[app.managedBy] }),
  })
  const isCaller = rls.function('is_caller', {
    args: { user: 'integer' },
    returns: 'boolean',
    body: ({ eb, args, ctx }) => eb(args.user, '=', ctx.user),
  })
  const flaggedOrgs = rls.function('flagged_orgs', {
    returns: 'setof integer',
    definer: true,
    body: ({ db, ctx }) =>
      db.selectFrom('members').select('org').where('usr', '=', ctx.user).where('flag', '=', true),
  })

  const expression =
    ({ test, place }: Condition) =>
    (eb, ctx) => {
      const has = (org) => (place < app.ranks ? members.has(org, RANKS[place]) : members.has(org))
      return {
        'no org': () => eb('org', 'is', null),
        flag: () => eb('flag', '=', true),
        mine: () => eb('usr', '=', ctx.user),
        'has row org': () => has(eb.ref('org')),
        'has context org': () => has(ctx.org),
        invoker: () => isCaller({ user: eb.ref('usr') }),
        definer: () => eb('org', '=', eb.fn.any(flaggedOrgs())),
      }[test]()
    }

  for (const { name, force, boundaries, withheld, ...policies } of app.tables) {
    const table = rls.table(name, { force })
    for (const { by, allow, alsoVisible } of boundaries) {
      const options = {
        allow: allow.length > 0 ? allow : 'none',
        ...(alsoVisible && { alsoVisible: expression(alsoVisible) }),
      }
      if (by === 'field') table.isolateBy('org', 'org', options)
      else if (by === 'membership') table.isolateBy('org', members, options)
      else table.isolateThrough(keyTo(by), `${by}.id`, options)
    }
    for (const kind of ['permissive', 'restrictive'] as const)
      for (const [at, { commands, condition }] of policies[kind].entries())
        table[kind](`${kind}${at}`, { for: commands, using: expression(condition) })
    const columns = ['id', 'org', 'usr', 'rank', 'flag', ...parentsOf(name).map(keyTo)]
    for (const [command, column] of Object.entries(withheld))
      if (column) table.columns({ [command]: columns.filter((other) => other !== column) })
  }
  return rls
}
