export { sqlState } from '../../dialect/link.js'
