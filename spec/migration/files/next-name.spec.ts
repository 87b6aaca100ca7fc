import { expect } from 'chai'
import { nextName } from '../../../lib/migration/files/next-name.js'

describe('the name of the next migration', () => {
  const folders = [
    ['0007_users', '0008__rls', '0008_add'],
    ['007-users', '008-_rls', '008-add'],
    ['9_users', '9_users_rls001', '9a_add'],
    ['V3__users', 'V4__rls', 'V4_add'],
    ['1718000000_users', '1718000001__rls', '1718000001_add'],
    ['1718000000999_users', '1718000001000__rls', '1718000001000_add'],
    ['20240115103000_users', '20240115103001__rls', '20240115103001_add'],
    ['20240115103059_users', '20240115103059_users_rls001', '20240115103100_add'],
    ['2024-01-15T10-30-00_users', '2024-01-15T10-30-01__rls', '2024-01-15T10-30-02_add'],
    ['2024_01_15_103000_users', '2024_01_15_103001__rls', '2024_01_15_103002_add'],
    ['2024-01-15_users', '2024-01-15_users_rls001', '2024-01-15_views'],
    ['20240131_users', '20240131_users_rls001', '20240201_add'],
    ['202401151059_users', '202401151059_users_rls001', '202401151100_add'],
    ['initial', 'initial_rls001', 'second'],
  ]

  for (const [last, expected, teams] of folders) {
    it(`comes between ${last} and ${teams}`, () => {
      const name = nextName(['0', last], undefined)
      expect(name).to.equal(expected)
      expect([teams, name, last].sort()).to.eql([last, name, teams])
    })
  }

  it('always sorts last, whatever the labels, and stays short', () => {
    for (const [first] of folders) {
      const names = [first]
      for (let count = 0; count < 120; count++) {
        names.push(nextName(names, ['zebra', undefined, 'a_rls007', 'Apple'][count % 4]))
      }
      expect([...new Set(names)].sort(), first).to.eql(names)
      expect(names.at(-1)!.length, first).to.be.below(60)
    }
  })

  it('starts an empty folder at 1, and takes a label', () => {
    expect([nextName([], undefined), nextName(['0001_a'], 'share')]).to.eql(['0001__rls', '0002_share'])
  })
})
