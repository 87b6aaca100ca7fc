/** The names of the policies that open commands inside a boundary. */
export const OPENING_NAME: RegExp = /^rls_allow(_(select|insert|update|delete))?$/

const GENERATED_NAME = /^rls_(bypass|read|(manage|rank)_(insert|update|delete)|(isolate|visible)_.+)$/s

/** Whether the registry gives this name to a policy that it makes itself. */
export function isGeneratedName(name: string): boolean {
  return OPENING_NAME.test(name) || GENERATED_NAME.test(name)
}
