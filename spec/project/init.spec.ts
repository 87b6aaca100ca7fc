import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { init, loadConfig } from '../../lib/inspect/index.js'
import { registryOf } from '../../lib/policy/registry.js'
import { rejection } from '../support/rejection.js'
import { scratchProject } from '../support/scratch-project.js'

async function roleAfterInit(cwd: string) {
  await init({ cwd })
  return registryOf((await loadConfig({ cwd })).rls).compiled().role
}

describe('init', () => {
  const roles = {
    shop: 'shop_user',
    '@acme/Billing-API': 'acme_billing_api_user',
    '2do': 'app_2do_user',
    'pg-admin': 'app_pg_admin_user',
    [`${'x'.repeat(57)}-long`]: `${'x'.repeat(57)}_user`,
  }
  for (const [name, role] of Object.entries(roles)) {
    it(`writes a config that loads, with a role named after the package ${name.slice(0, 20)}`, async () => {
      const { cwd } = scratchProject({ 'package.json': `\ufeff${JSON.stringify({ name })}` })
      expect(await roleAfterInit(cwd)).to.equal(role)
    })
  }

  it('gives each registry an id of its own, even in projects of one name', async () => {
    const ids: unknown[] = []
    for (const { cwd } of [1, 2].map(() => scratchProject({ 'package.json': '{ "name": "db" }' }))) {
      await init({ cwd })
      ids.push(registryOf((await loadConfig({ cwd })).rls).compiled().id)
    }
    expect(ids[0]).to.be.a('string').and.not.equal(ids[1])
  })

  it('names the role after the folder where no package has a name', async () => {
    const { cwd } = scratchProject({ 'Café Crème/package.json': '{}' })
    expect(await roleAfterInit(join(cwd, 'Café Crème'))).to.equal('cafe_creme_user')
  })

  it('keeps a role and a folder with quotes in them as text', async () => {
    const { cwd } = scratchProject()
    const [role, folder] = [`it's "\\`, "a'\n}); throw 1"]
    await init({ cwd, role, folder })
    const config = await loadConfig({ cwd })
    expect([registryOf(config.rls).compiled().role, config.folder]).to.eql([role, join(cwd, folder)])
  })

  for (const name of ['rls.ts', 'rls.js']) {
    it(`keeps ${name}, and writes the config alone`, async () => {
      const { cwd } = scratchProject({ [name]: '// mine' })
      expect(await init({ cwd })).to.eql({ written: [join(cwd, 'rls.config.ts')], kept: [join(cwd, name)] })
      expect(readFileSync(join(cwd, name), 'utf8')).to.equal('// mine')
    })
  }

  it('writes nothing beside a config of any kind', async () => {
    const { cwd } = scratchProject({ 'rls.config.mjs': '// mine' })
    expect((await init({ cwd })).written).to.eql([])
    expect(readdirSync(cwd)).to.eql(['rls.config.mjs'])
  })

  it('refuses a role that no statement could run as, before it writes', async () => {
    const { cwd } = scratchProject()
    expect((await rejection(init({ cwd, role: 'none' }))).code).to.equal('RLS_ARGUMENT_INVALID')
    expect(readdirSync(cwd)).to.eql([])
  })
})
