import { sql } from 'kysely'
import { withoutPolicies } from '../../../lib/migration/index.js'
import type { Declare, Project } from '../project.js'

/** Each table has row 1 of tenant 1 and row 2 of tenant 2. User 1 is a member of tenant 1, and user 2 of 2. */
export interface Table {
  name: string
  tenant: string
  type: 'integer' | 'bigint'
  serials: string[]
  /** How the registry declares it, if it does. */
  boundary?: 'field' | 'default' | 'shared' | 'membership' | 'parent'
  callsFunction?: boolean
  limitsColumns?: boolean
}

/** What a team believes its project to be. `tasks` refers to `projects`, and a view shows `projects`. */
export interface Model {
  tables: { members: Table; projects: Table; tasks: Table; notes?: Table }
  role: string
  bypass: boolean
  reader: boolean
  grantsSequence: boolean
  view: boolean
  longestTitle: number
  names: number
}

type Slot = keyof Model['tables']

const table = (name: string, boundary?: Table['boundary']): Table => ({
  name,
  tenant: 'org_id',
  type: 'integer',
  serials: [],
  boundary,
})

export function firstModel({ app, version }: Project): Model {
  return {
    tables: {
      members: table('members', 'membership'),
      projects: table('projects', 'membership'),
      tasks: table('tasks', 'parent'),
      notes: table('notes', 'field'),
    },
    role: app,
    bypass: false,
    reader: false,
    grantsSequence: false,
    view: version >= 15,
    longestTitle: 20,
    names: 0,
  }
}

function creation({ name, tenant, type, serials }: Table) {
  const more = serials.map((column) => `, ${column} serial`).join('')
  return `
    create table ${name} (id integer primary key, ${tenant} ${type}, project_id integer, title text${more});
    insert into ${name} values (1, 1, 1, 'one'), (2, 2, 2, 'two');`
}

const view = ({ tables }: Model) =>
  `create or replace view titles as select id, title from ${tables.projects.name};`
const key = ({ tables: { tasks, projects } }: Model) =>
  `alter table ${tasks.name} add foreign key (project_id) references ${projects.name}`

export const firstTables = (model: Model) =>
  `${Object.values(model.tables).map(creation).join('')} ${view(model)} create sequence numbers; ${key(model)}`

export function generate(p: Project, model: Model) {
  const { members, projects } = model.tables
  const declare: Declare = (rls: any) => {
    const membership = rls.membership(members.name, { tenant: members.tenant, user: 'id', field: 'orgId' })
    const isShort = rls.function('is_short', {
      args: { title: 'text' },
      returns: 'boolean',
      body: ({ args }) => sql`select length(${args.title}) < ${model.longestTitle}`,
    })
    for (const one of Object.values(model.tables)) {
      if (one === members || !one.boundary) continue
      const declared = rls.table(one.name)
      if (one.boundary === 'parent') declared.isolateThrough('project_id', `${projects.name}.id`)
      else if (one.boundary === 'membership') declared.isolateBy(one.tenant, membership)
      else if (one.boundary === 'shared')
        declared.isolateBy(one.tenant, 'orgId', { alsoVisible: (eb) => eb(one.tenant, 'is', null) })
      else declared.isolateBy(one.tenant, 'orgId', { default: one.boundary === 'default' })
      if (one.callsFunction)
        declared.restrictive('short', { using: (eb) => isShort({ title: eb.ref('title') }) })
      if (one.limitsColumns) declared.columns({ update: ['title'] })
    }
    if (model.view) rls.view('titles')
    if (model.grantsSequence) rls.grant({ sequences: ['numbers'] })
  }
  return p.generate(declare, {
    role: model.role,
    ...(model.bypass && { bypass: { role: `${p.app}_admin`, by: 'policies' } }),
    ...(model.reader && { readers: [`${p.app}_reader`] }),
  })
}

export interface Choice {
  readonly p: Project
  readonly model: Model
  readonly slot: Slot
  readonly table: Table
  readonly pick: <T>(...options: T[]) => T
}

const newName = (model: Model, stem: string) => `${stem}_${++model.names}`

function rebuild({ p, model, slot, table }: Choice, keepsKey: boolean) {
  const copy = newName(model, 'copy')
  const { projects, tasks } = model.tables
  p.tableMigration(`${creation({ ...table, name: copy })}
    drop table ${table.name} cascade; alter table ${copy} rename to ${table.name}; ${view(model)}`)
  const [names, addKey] = [[projects.name, tasks.name], key(model)]
  if (keepsKey && (slot === 'projects' || slot === 'tasks'))
    p.tableMigration((db) => withoutPolicies(db, names, (trx) => sql.raw(addKey).execute(trx)))
}

/** What the manual says works. Each changes the model, and writes its migrations. */
export const CHANGES: Record<string, (choice: Choice) => unknown> = {
  'rename a table': ({ p, model, slot, table }) => {
    const name = newName(model, slot)
    p.tableMigration(`alter table ${table.name} rename to ${name}`)
    table.name = name
    return generate(p, model)
  },
  'rename a column': ({ p, model, table }) => {
    const tenant = newName(model, 'org')
    p.tableMigration(`alter table ${table.name} rename ${table.tenant} to ${tenant}`)
    table.tenant = tenant
    return generate(p, model)
  },
  rebuild: (choice) => rebuild(choice, true),
  retype: ({ p, table }) => {
    table.type = table.type === 'integer' ? 'bigint' : 'integer'
    const { name, tenant, type } = table
    const retype = sql.raw(`alter table ${name} alter ${tenant} type ${type}`)
    p.tableMigration((db) => withoutPolicies(db, name, (trx) => retype.execute(trx)))
  },
  'add a serial column': ({ p, model, table }) => {
    table.serials.push(newName(model, 'serial'))
    p.tableMigration(`alter table ${table.name} add ${table.serials.at(-1)} serial`)
  },
  'drop or create a table': async ({ p, model, pick }) => {
    const { notes } = model.tables
    if (notes) delete model.tables.notes
    else model.tables.notes = table('notes', 'default')
    if (notes && pick(true, false)) await generate(p, model)
    p.tableMigration(notes ? `drop table ${notes.name}` : creation(model.tables.notes!))
    await generate(p, model)
  },
  'make the view again': ({ p, model, pick }) =>
    p.tableMigration(pick('drop view titles;', '') + view(model)),
  'knock something off': ({ p, model, table, pick }) =>
    p.tableMigration(
      pick(
        `alter table ${table.name} disable row level security`,
        `alter table ${table.name} no force row level security`,
        `revoke all on ${table.name} from ${model.role}`,
        `drop policy if exists rls_allow on ${table.name}`,
        'drop function if exists is_short cascade',
        'drop sequence numbers; create sequence numbers',
      ),
    ),
  'declare a table otherwise': ({ p, model, slot, table, pick }) => {
    const more = { members: [], projects: [], tasks: ['parent' as const], notes: [undefined] }[slot]
    if (slot !== 'members')
      table.boundary = pick('field', 'default', 'shared', 'membership', ...more, ...more)
    table.callsFunction = pick(true, false)
    table.limitsColumns = pick(true, false)
    return generate(p, model)
  },
  'change the roles, the grants or the function': ({ p, model, pick }) => {
    const what = pick('role', 'bypass', 'reader', 'grantsSequence', 'longestTitle')
    if (what === 'role') model.role = newName(model, p.app)
    else if (what === 'longestTitle') model.longestTitle++
    else model[what] = !model[what]
    return generate(p, model)
  },
}

/** Migrations that a run has to refuse, as the project is now. */
export function mistakes({ p, model, pick }: Choice): Record<string, () => unknown> {
  const bound = Object.values(model.tables).filter(({ boundary }) => boundary && boundary !== 'parent')
  const { name, tenant, type } = pick(...bound)
  const slot = pick('projects' as const, 'tasks' as const)
  return {
    [`drop ${name}.${tenant}`]: () => p.tableMigration(`alter table ${name} drop ${tenant} cascade`),
    [`rebuild ${name} without ${tenant}`]: () =>
      p.tableMigration(`drop table ${name} cascade; create table ${name} (id integer, title text)`),
    [`change ${name}.${tenant} from ${type} to text`]: () =>
      p.tableMigration(`alter table ${name} alter ${tenant} type text`),
    ...(model.tables.tasks.boundary === 'parent' && {
      [`rebuild ${slot} without the foreign key`]: () =>
        rebuild({ p, model, pick, slot, table: model.tables[slot] }, false),
    }),
  }
}
