/** The filter. Without scripts it stays hidden, and the page shows everything. */
export const PAGE_SCRIPT: string = `
const [form, search, attention, shown] = ['filter', 'search', 'attention', 'shown'].map((id) => document.getElementById(id))
const items = [...document.querySelectorAll('[data-words]')].map((element) => ({
  element,
  words: element.dataset.words.toLowerCase(),
}))
const rows = [...document.querySelectorAll('.matrix tbody tr')]

function filter() {
  const wanted = search.value.toLowerCase().split(/\\s+/).filter(Boolean)
  for (const { element, words } of items) {
    const calm = attention.checked && !('attention' in element.dataset)
    element.hidden = calm || !wanted.every((word) => words.includes(word))
  }
  for (const section of document.querySelectorAll('section')) {
    section.classList.toggle('emptied', !!section.querySelector('[data-words]') && !section.querySelector('[data-words]:not([hidden])'))
  }
  const filtered = wanted.length > 0 || attention.checked
  const total = rows.length + (rows.length === 1 ? ' table' : ' tables')
  shown.textContent = filtered ? 'Filtered: ' + rows.filter((row) => !row.hidden).length + ' of ' + total : total
  form.classList.toggle('active', filtered)
}

form.hidden = false
form.addEventListener('input', filter)
addEventListener('pageshow', filter)
filter()
`
