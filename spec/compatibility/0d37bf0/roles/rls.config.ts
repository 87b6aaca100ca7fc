import { defineConfig } from 'kysely-rls/inspect'
import { rls } from './rls.js'

export default defineConfig({
  rls,
  folder: 'migrations',
  lockTimeout: 5000,
  migrator: { migrationTableName: 'history', migrationLockTableName: 'history_lock' },
  audit: {
    roles: ['release_user'],
    schemas: ['public', 'billing'],
    baseline: 'rls.baseline.json',
    ignore: [{ rule: 'missing-index', object: 'billing.invoices', reason: 'The table is small.' }],
  },
})
