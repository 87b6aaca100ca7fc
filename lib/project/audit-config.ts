/** The `audit` key of `rls.config.ts`. */
export interface AuditConfig {
  /** The app's roles. By default the registry's `role`, or else the login. */
  readonly roles?: readonly string[] | undefined
  /** Report only on objects in these schemas, and on roles. */
  readonly schemas?: readonly string[] | undefined
  readonly ignore?: readonly AuditIgnore[] | undefined
  /** The baseline file, relative to the config. */
  readonly baseline?: string | undefined
}

/** Sets findings aside. Without `object` it covers the whole rule, and without `detail` the whole object. */
export interface AuditIgnore {
  readonly rule: string
  /** As the finding prints it. A last `*` stands for any ending, as in `reports.*`. */
  readonly object?: string
  readonly detail?: string
  /** Why the finding is acceptable. */
  readonly reason: string
}
