/**
 * `kysely-rls/migration` runs the user's migration files, and those import `kysely-rls/migration`. This
 * hands the entry to them at run time, long after every module has loaded. It is the one import that
 * leads back to its own entry, so biome.json leaves this file out of its search for cycles.
 */
export function migrationEntry(): Promise<object> {
  return import('../index.js')
}
