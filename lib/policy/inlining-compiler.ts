import {
  type AndNode,
  type OperationNode,
  ParensNode,
  PostgresQueryCompiler,
  RawNode,
  type UnaryOperationNode,
} from 'kysely'
import { sqlTokens } from '../base/sql-tokens.js'
import { inlineValue } from './inline-value.js'

/** Kysely pastes raw SQL as it is, so `and([sql`a or b`, c])` would come out as `a or b and c`. */
function enclosed(node: OperationNode): OperationNode {
  return RawNode.is(node) ? ParensNode.create(node) : node
}

/** Kysely's PostgreSQL compiler, for SQL that goes into DDL. */
export class InliningCompiler extends PostgresQueryCompiler {
  compileExpression(node: OperationNode): string {
    return this.compileQuery(RawNode.createWithChild(node), { queryId: 'policy' }).sql
  }

  protected override appendValue(value: unknown): void {
    this.append(inlineValue(value))
  }

  protected override appendImmediateValue(value: unknown): void {
    this.append(inlineValue(value))
  }

  protected override visitAnd(node: AndNode): void {
    super.visitAnd({ ...node, left: enclosed(node.left), right: enclosed(node.right) })
  }

  protected override visitUnaryOperation(node: UnaryOperationNode): void {
    const negates = (node.operator as { operator?: string }).operator === 'not'
    super.visitUnaryOperation(negates ? { ...node, operand: enclosed(node.operand) } : node)
  }

  protected override visitRaw(node: RawNode): void {
    super.visitRaw(node)
    if (!node.sqlFragments.some((fragment) => fragment.includes('--'))) return
    // A line comment at the end of a fragment would swallow the conditions that follow it.
    const last = [...sqlTokens(this.getSql())].at(-1)
    if (last?.text.startsWith('--') && last.end === this.getSql().length) this.append('\n')
  }
}
