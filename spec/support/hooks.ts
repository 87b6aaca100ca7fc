import { dropScratchDatabases } from './scratch-database.js'
import { serverUrl, stopServer } from './server.js'

export async function mochaGlobalSetup() {
  try {
    await serverUrl()
  } catch (error) {
    console.error(error.message)
    process.exit(2)
  }
}

export async function mochaGlobalTeardown() {
  await dropScratchDatabases()
  await stopServer()
}
