import { expect } from 'chai'
import { casesFor, DENIED } from '../scenario.js'

const TAKEN = 'error 23505'

/** Tenant 1 writes a value of its own, then one of tenant 2's. */
const guess = async (scenario) => [
  await scenario.as(1, "insert into notes values (3, 1, 'a')"),
  await scenario.as(1, "insert into notes values (3, 1, 'b')"),
]

describe('audit: cross-tenant-unique-key', () => {
  const { faulty, sound } = casesFor('cross-tenant-unique-key', 'warning')

  faulty('a unique constraint', {
    setup: 'alter table notes add unique (body)',
    probe: guess,
    harm: [TAKEN, TAKEN],
    fixed: [TAKEN, 1],
  })

  faulty('a partial index on an expression', {
    setup: "create unique index on notes (lower(body)) where body <> ''",
    also: ['index-not-leakproof'],
    probe: guess,
    harm: [TAKEN, TAKEN],
    fixed: [TAKEN, 1],
  })

  faulty('a key that a foreign key uses, with advice', {
    setup: 'alter table notes add unique (body); create table links (body text references notes (body))',
    probe: guess,
    harm: [TAKEN, TAKEN],
  })

  faulty('a code that is looked up with no tenant, with an ignore that works', {
    setup: 'alter table notes add unique (body)',
    async probe(scenario) {
      const [finding] = (await scenario.audit()).findings
      if (!finding) return 'mended'
      expect(finding.fix).to.include('must stay unique everywhere')
      const entry = /\{ rule.*\}/
        .exec(finding.fix)![0]
        .replace(/(\w+):/g, '"$1":')
        .replaceAll("'", '"')
      const { findings, ignored } = await scenario.audit({ ignore: [JSON.parse(entry)] })
      return [findings.length, ignored.length]
    },
    harm: [0, 1],
    fixed: 'mended',
  })

  sound('a key with the tenant', {
    setup: 'alter table notes add unique (body, org_id)',
    probe: guess,
    gives: [TAKEN, 1],
  })

  sound('a random key', {
    setup: 'alter table notes add code uuid unique default gen_random_uuid()',
    probe: guess,
    gives: [1, 1],
  })

  sound('a table that the role only reads', {
    setup: 'alter table notes add unique (body); revoke insert, update on notes from :app',
    probe: guess,
    gives: [DENIED, DENIED],
  })
})
