import { type LoadConfigOptions, type LoadedConfig, readConfig } from '../project/load-config.js'
import * as tools from './tools.js'

export * from './tools.js'

/** Runs a config file and checks it. Throws `RLS_CONFIG_INVALID` with every problem, the registry's too. */
export function loadConfig(options: LoadConfigOptions = {}): Promise<LoadedConfig> {
  // A config imports this entry, which lib/project may not.
  return readConfig(options, { ...tools, loadConfig })
}
