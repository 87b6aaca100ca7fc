import { defineConfig } from 'kysely-rls/inspect'
import { rls } from './rls.js'

export default defineConfig({ rls, folder: 'migrations' })
