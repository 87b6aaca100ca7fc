// One contender on the tables of one size. Each operation is another tenant's.
import { connectContender, type FormContenderName } from './forms-contenders.js'
import { type Size, TASKS_OF_TENANT } from './forms-data.js'
import { FORM_WORKLOADS, type FormWorkloadName } from './forms-workloads.js'
import { serveSlices } from './slice.js'

const [name, size, port] = process.argv.slice(2)
const contender = connectContender(name as FormContenderName, Number(size) as Size, Number(port))
let id = 0

serveSlices(async (workload: FormWorkloadName) => {
  id = (id + 7919) % (Number(size) / TASKS_OF_TENANT)
  const { length } = await contender.run(workload, id, (query) => query.execute())
  if (length !== FORM_WORKLOADS[workload].rows) throw new Error(`${workload}: ${length} rows`)
})
