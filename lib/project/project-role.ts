import { basename, join } from 'node:path'
import { readTextFile } from '../base/read-text-file.js'
import { MAX_NAME_BYTES } from '../base/sql-text.js'

const SUFFIX = '_user'

async function packageName(directory: string): Promise<string | undefined> {
  try {
    const text = await readTextFile(join(directory, 'package.json'), { code: 'RLS_CONFIG_INVALID' })
    const { name } = JSON.parse(text ?? '{}') as { name?: unknown }
    return typeof name === 'string' ? name : undefined
  } catch {
    // The folder's name serves as well, and a broken package.json is npm's to report.
    return undefined
  }
}

function toWords(name: string): string {
  const plain = name.normalize('NFKD').replace(/\p{Mark}/gu, '')
  return (plain.toLowerCase().match(/[a-z0-9]+/g) ?? []).join('_')
}

/**
 * A role named after the package, scope included, or else the folder. Roles span the cluster, so two
 * projects that both chose `app_user` would be open to each other's logins.
 */
export async function projectRole(directory: string): Promise<string> {
  const words = toWords((await packageName(directory)) ?? '') || toWords(basename(directory)) || 'app'
  // A digit would need quoting, and PostgreSQL reserves `pg_`.
  const stem = /^(\d|pg(_|$))/.test(words) ? `app_${words}` : words
  return stem.slice(0, MAX_NAME_BYTES - SUFFIX.length).replace(/_$/, '') + SUFFIX
}
