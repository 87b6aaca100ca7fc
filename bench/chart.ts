export interface Panel {
  readonly title: string
  readonly ratios: readonly (readonly [name: string, ratio: number])[]
}

const LEFT = 170
const WIDTH = 460
const ROW = 24

/** Horizontal bars on one scale, with a line at the baseline. */
export function chart(panels: readonly Panel[]): string {
  const scale = WIDTH / Math.max(...panels.flatMap(({ ratios }) => ratios.map(([, ratio]) => ratio)))
  const parts: string[] = []
  let y = 8
  for (const { title, ratios } of panels) {
    parts.push(`<text x="12" y="${y + 18}" font-weight="bold">${title}</text>`)
    y += 30
    const top = y
    const labels: string[] = []
    for (const [name, ratio] of ratios) {
      const length = Math.round(ratio * scale)
      const fill = name.startsWith('kysely-rls') ? '#1f6feb' : '#aab2bb'
      parts.push(`<rect x="${LEFT}" y="${y + 3}" width="${length}" height="${ROW - 6}" fill="${fill}"/>`)
      labels.push(
        `<text x="${LEFT - 8}" y="${y + 17}" text-anchor="end">${name}</text>`,
        `<text x="${LEFT + Math.max(length, Math.round(scale)) + 6}" y="${y + 17}">${ratio.toFixed(2)}</text>`,
      )
      y += ROW
    }
    parts.push(
      `<path d="M${LEFT + Math.round(scale)} ${top}V${y}" stroke="#24292f" stroke-dasharray="3 3"/>`,
      ...labels,
    )
    y += 12
  }
  const size = `width="${LEFT + WIDTH + 50}" height="${y}"`
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#24292f" role="img">
<title>Time for a point read, as a multiple of unprotected Kysely</title>
<rect ${size} fill="#fff"/>
${parts.join('\n')}
</svg>
`
}
