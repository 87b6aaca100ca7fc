/** Whether the `object` of an ignore covers a name. A last `*` stands for any ending. */
export function matchesObject(object: string, name: string): boolean {
  return object.endsWith('*') ? name.startsWith(object.slice(0, -1)) : name === object
}
