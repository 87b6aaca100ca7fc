export { type AuditFinding, type AuditOptions, type AuditResult, audit } from './audit.js'
