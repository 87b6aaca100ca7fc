/** Dark is for screens alone, so that a page always prints black on white. */
export const PAGE_STYLE: string = `
:root {
  color-scheme: light;
  --page: #fff; --panel: #f6f7f9; --line: #d9dde3; --text: #1b2028; --faint: #5b6472; --link: #1a56b0;
  --good: #17683a; --bad: #b3201b; --warn: #845400;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    color-scheme: dark;
    --page: #12151a; --panel: #1b2027; --line: #333a45; --text: #e4e8ee; --faint: #9ba5b3; --link: #8ab8ff;
    --good: #62cf8d; --bad: #ff9088; --warn: #e8b84f;
  }
}
* { box-sizing: border-box }
[hidden] { display: none !important }
html { scroll-padding-top: 4.5rem }
body {
  max-width: 72rem; margin: 0 auto; padding: 2rem 1.5rem 3rem; background: var(--page); color: var(--text);
  font: 0.9375rem/1.5 system-ui, sans-serif;
}
h1, h2, h3, h4, p, ul, dl, dd, pre { margin: 0 }
h1, h3, p, dd, pre, li, .policies code { overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.15rem }
h2 .badge { margin-left: 0.35rem }
h3 { font-size: 1rem; display: flex; flex-wrap: wrap; gap: 0.25rem 0.6rem; align-items: center }
h3 > .faint { font-weight: 400; font-size: 0.875rem }
h4, thead th, .tile b { color: var(--faint); font-size: 0.8125rem; font-weight: 600 }
h4 { margin: 0.9rem 0 0.3rem }
ul { padding: 0; list-style: none }
a { color: var(--link); text-decoration: none }
a:hover code { text-decoration: underline }
abbr { text-decoration: none }
code, pre { font: 0.8125rem/1.5 ui-monospace, SFMono-Regular, Menlo, Consolas, monospace }
h3 code { font-size: 0.9375rem; font-weight: 700 }
pre { margin-top: 0.5rem; padding: 0.5rem 0.75rem; border-radius: 6px; background: var(--panel); white-space: pre-wrap }
svg {
  width: 1rem; height: 1rem; flex: none; vertical-align: -0.2rem;
  fill: none; stroke: currentColor; stroke-width: 1.5; stroke-linecap: round; stroke-linejoin: round;
}
section { margin-top: 1.75rem }
section.emptied::after { content: 'Nothing here matches the filter.'; display: block; margin-top: 0.5rem }
footer { margin-top: 2.5rem }
.good { color: var(--good) }
.bad { color: var(--bad) }
.warn { color: var(--warn) }
.faint, .about, dt { color: var(--faint) }
.about { margin: 0.1rem 0 0.6rem; font-size: 0.875rem }
.message { margin-top: 0.35rem; white-space: pre-wrap }
.badge {
  display: inline-flex; gap: 0.2rem; align-items: center; padding: 0 0.55rem 0 0.35rem; border-radius: 1rem;
  background: color-mix(in srgb, currentColor 10%, transparent);
  font-size: 0.8125rem; font-weight: 600; line-height: 1.4rem; white-space: nowrap; vertical-align: middle;
}
.badge svg { width: 0.875rem; height: 0.875rem }
:is(.tile, td) > .badge { margin: 0.1rem 0.3rem 0.1rem 0 }

dl, .legend { display: flex; flex-wrap: wrap; gap: 0.15rem 1.25rem; font-size: 0.875rem }
dl { margin-top: 0.4rem }
dl div, .legend li { display: flex; gap: 0.35rem; align-items: center }
.legend { margin-bottom: 0.6rem; font-size: 0.8125rem }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(13rem, 1fr)); gap: 0.75rem; margin: 1.25rem 0 0.5rem }
.tile { padding: 0.7rem 0.9rem 0.8rem; border: 1px solid var(--line); border-radius: 8px; color: inherit }
.tile:hover { border-color: var(--link) }
.tile b { display: block }
.tile strong { display: block; margin-bottom: 0.35rem; font-size: 1.15rem }

#filter {
  position: sticky; top: 0; z-index: 2; display: flex; flex-wrap: wrap; gap: 0.4rem 1rem; align-items: center;
  margin-bottom: -1rem; padding: 0.6rem 0; background: var(--page); font-size: 0.875rem;
}
#search {
  flex: 0 1 22rem; min-width: 0; padding: 0.35rem 0.6rem; border: 1px solid var(--faint); border-radius: 6px;
  background: var(--page); color: inherit; font: inherit;
}
#shown { margin-left: auto; color: var(--faint) }

.scroll { overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-size: 0.875rem }
th, td { padding: 0.3rem 0.6rem; border-bottom: 1px solid var(--line); font-weight: 400; text-align: left }
thead th { background: var(--panel); vertical-align: bottom }
.matrix tbody th { min-width: 11rem; overflow-wrap: anywhere }
.matrix:not(.wide) tbody th + td { white-space: nowrap }
.matrix tbody tr:hover { background: var(--panel) }
.matrix :is(.select, .insert, .update, .delete) { width: 1.6rem; padding-inline: 0.25rem; text-align: center }
.matrix :is(.select, .context) { border-left: 1px solid var(--line) }
.matrix .select { padding-left: 0.5rem }
.matrix .delete { padding-right: 0.5rem }
.matrix .context { padding: 0.35rem 0.2rem 0; border-bottom: 0; color: var(--text); text-align: center; overflow-wrap: anywhere }
@media screen and (min-width: 64rem) {
  .scroll:has(.matrix:not(.wide)) { overflow: visible }
  .matrix:not(.wide) thead { position: sticky; top: 3.1rem }
}
.policies { min-width: 38rem; table-layout: fixed }
.policies tbody :is(th, td) { vertical-align: baseline; overflow-wrap: anywhere }
.policies th:first-child { width: 18% }
.policies th:is(:nth-child(2), :nth-child(3)) { width: 6.2rem }
.policies th:nth-child(4) { width: 9rem }
.policies code { white-space: pre-wrap }
article { margin-top: 0.75rem; padding: 0.8rem 1rem; border: 1px solid var(--line); border-radius: 8px }
@media screen { .long article { content-visibility: auto; contain-intrinsic-size: auto 16rem } }
article:target { outline: 2px solid var(--link) }
.attempts li { display: grid; grid-template-columns: 7rem 1fr; justify-items: start; align-items: start; margin-top: 0.25rem; font-size: 0.875rem }

@page { margin: 14mm }
@page wide { size: landscape }
@media print {
  html { font-size: 12px }
  body { max-width: none; padding: 0 }
  a { color: inherit }
  article, tr, .tile { break-inside: avoid }
  h2, h2 + .about, .legend { break-after: avoid }
  .scroll { overflow: visible }
  .badge { border: 1px solid }
  #filter { position: static }
  #filter:not(.active) { display: none }
  #matrix:has(.wide) { page: wide }
  .wide :is(.select, .insert, .update, .delete) { width: auto; padding-inline: 0 }
  .wide td svg { width: 0.85rem }
}
`
