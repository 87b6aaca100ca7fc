import type { CompiledRegistry } from '../../policy/compile-registry.js'
import type { Link } from '../link.js'
import type { Scope } from '../scope.js'
import { readRoleFacts } from './role-facts.js'
import { assertRoleFits } from './role-verdict.js'

/** How long a role stays trusted, since it or a table may be altered while the app runs. */
const TRUST_MILLISECONDS = 60_000
const MAX_TRUSTED_ROLES = 10_000

/** Keeps statements from running as a role that the policies do not bind. */
export class RoleGuard {
  readonly #trustedUntil = new Map<string | undefined, number>()
  #registry: CompiledRegistry | undefined

  trusts({ registry, role }: Scope): boolean {
    return registry === this.#registry && (this.#trustedUntil.get(role) ?? 0) > performance.now()
  }

  async check(link: Link, scope: Scope): Promise<void> {
    const facts = await readRoleFacts(link, scope.role, scope.registry.state)
    assertRoleFits(scope, facts)

    // A table that is yet to be made might be made open.
    const exempt = facts.role?.superuser || facts.role?.bypass
    if (!facts.complete || (exempt && scope.roleFrom !== 'bypass')) return
    if (this.#registry !== scope.registry) this.#trustedUntil.clear()
    this.#registry = scope.registry
    this.#trustedUntil.delete(scope.role)
    this.#trustedUntil.set(scope.role, performance.now() + TRUST_MILLISECONDS)
    if (this.#trustedUntil.size > MAX_TRUSTED_ROLES)
      this.#trustedUntil.delete(this.#trustedUntil.keys().next().value)
  }
}
