export { defineConfig, type RlsConfig } from './define-config.js'
export { type DraftedTable, type InitOptions, type InitResult, init } from './init.js'
export type { LoadConfigOptions, LoadedConfig } from './load-config.js'
