import { type LoadConfigOptions, type LoadedConfig, readConfig } from '../project/load-config.js'

export type { Finding, OnProgress, Severity } from '../check/finding.js'
export * from '../check/index.js'
export * from '../project/index.js'
export * from './audit/index.js'
export * from './explain/index.js'
export * from './import/index.js'
export * from './report/index.js'
export * from './verify/index.js'

/** Runs a config file and checks it. Throws `RLS_CONFIG_INVALID` with every problem, the registry's too. */
export async function loadConfig(options: LoadConfigOptions = {}): Promise<LoadedConfig> {
  // A config imports this entry, which the layers above cannot name.
  return readConfig(options, await import('./index.js'))
}
