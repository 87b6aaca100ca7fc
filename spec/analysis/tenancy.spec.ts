import { expect } from 'chai'
import { DatabaseModel } from '../../lib/analysis/database-model.js'
import { loadParser } from '../../lib/analysis/expression/parser.js'
import { owningPaths } from '../../lib/analysis/tenancy.js'
import { MAIN_PARTS } from '../../lib/catalog/catalog.js'
import { readCatalog } from '../../lib/catalog/read-catalog.js'
import { scratchDatabase } from '../support/scratch-database.js'

const SCHEMA = `
  create table orgs (id int primary key);
  create table orders (id int primary key, org_id int references orgs);
  create table users (id int primary key, org_id int references orgs);
  create table countries (id int primary key);
  create table lines (id int primary key, order_id int references orders, country_id int references countries);
  create table notes (id int primary key, line_id int references lines);
  create table files (id int primary key, note_id int references notes);

  create table shares (id int primary key, line_id int references lines, order_id int references orders,
    user_id int references users);
  create table visits (share_id int references shares);

  create table threads (id int primary key, parent_id int references threads, order_id int references orders);
  create table hens (id int primary key, egg_id int);
  create table eggs (id int primary key, hen_id int references hens);
  alter table hens add foreign key (egg_id) references eggs;

  alter table orgs enable row level security;
  alter table orders enable row level security;
  alter table users enable row level security;
  alter table countries enable row level security;
  create policy own on orgs using (id = current_setting('app.org')::int);
  create policy own on orders using (org_id = current_setting('app.org')::int);
  create policy own on users using (org_id = current_setting('app.org')::int);
  create policy open on countries using (true)`

describe('whose a row is', () => {
  let model: DatabaseModel

  before(async () => {
    const scratch = await scratchDatabase()
    try {
      await scratch.query(SCHEMA)
      model = new DatabaseModel(await readCatalog(scratch.kysely(), MAIN_PARTS), await loadParser())
    } finally {
      await scratch.drop()
    }
  })

  function paths(name: string, maxKeys = Infinity) {
    const use = {
      table: model.index.findRelation(name, ['public'])!,
      identity: model.graph.identity('public'),
    }
    return owningPaths(model, use, maxKeys).map(({ keys, owner }) =>
      [...keys.map(({ columns }) => columns.join()), owner.name].join(' > '),
    )
  }

  it("follows a key to the first table of tenants' rows, and not to one that all may read", () => {
    expect(paths('lines')).to.deep.equal(['order_id > orders'])
  })

  it('follows keys through tables that have no policies, as far as it is told to', () => {
    expect(paths('files')).to.deep.equal(['note_id > line_id > order_id > orders'])
    expect(paths('files', 3)).to.have.length(1)
    expect(paths('files', 2)).to.deep.equal([])
  })

  it('gives each owner that a key leads to, by the shortest path', () => {
    expect(paths('visits')).to.deep.equal(['share_id > order_id > orders', 'share_id > user_id > users'])
  })

  it('comes to an end where keys form a cycle', () => {
    expect(paths('threads')).to.deep.equal(['order_id > orders', 'parent_id > order_id > orders'])
    expect(paths('hens')).to.deep.equal([])
  })
})
