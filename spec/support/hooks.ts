import { dropScratchDatabases } from './scratch-database.js'
import { serverUrl, stopServer } from './server.js'

export async function mochaGlobalSetup() {
  try {
    // Mocha's workers inherit it, and so share one server.
    process.env.SPEC_SERVER_URL = await serverUrl()
  } catch (error) {
    console.error(error.message)
    process.exit(2)
  }
}

export async function mochaGlobalTeardown() {
  await dropScratchDatabases()
  await stopServer()
}
