export { type ImportOptions, type ImportResult, importDatabase } from './import-database.js'
